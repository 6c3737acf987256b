"""Things that have a place in the world. Every position is RAS millimetres."""

from gpureg.geometry.grid import Box, Grid
from gpureg.geometry.shapes import Curves, Mesh, Points, Shape
from gpureg.geometry.volume import Volume

__all__ = ["Box", "Curves", "Grid", "Mesh", "Points", "Shape", "Volume"]
