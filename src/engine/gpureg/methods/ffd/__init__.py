"""`ffd`: the free-form deformation of Modat et al. (2010)."""

from gpureg.methods.ffd.stage import FFD

__all__ = ["FFD"]
