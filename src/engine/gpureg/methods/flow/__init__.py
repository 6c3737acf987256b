"""`flow`: a greedy diffeomorphic flow, the default deformable stage."""

from gpureg.methods.flow.stage import FLOW

__all__ = ["FLOW"]
