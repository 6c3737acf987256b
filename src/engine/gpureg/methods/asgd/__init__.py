"""`asgd`: adaptive stochastic gradient descent, as Shamonin et al. (2014) run it."""

from gpureg.methods.asgd.stage import ASGD

__all__ = ["ASGD"]
