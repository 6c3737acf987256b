"""`repair`: a flow that holds pins, and changes nothing outside a region."""

from gpureg.methods.repair.stage import REPAIR

__all__ = ["REPAIR"]
