"""`currents`: probability maps and shapes in one greedy fluid flow (Ha 2011)."""

from gpureg.methods.currents.stage import CURRENTS

__all__ = ["CURRENTS"]
