"""`transport`: the map that turns one density into the other with the least squared movement."""

from gpureg.methods.transport.stage import TRANSPORT

__all__ = ["TRANSPORT"]
