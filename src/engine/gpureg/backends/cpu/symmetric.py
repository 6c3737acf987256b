"""Symmetric 3 x 3 matrices on lanes, as parts for kernels.

A matrix is its diagonal `d` and its shears `s`, which are the entries 12, 20 and 01.
"""

from gpureg.backends.cpu.jit import inline
from gpureg.backends.cpu.lanes import maximum, sqrt
from gpureg.backends.cpu.trilinear import Lanes, Vector, dot


@inline
def shifted(d: Vector, amount: Lanes) -> Vector:
    return d[0] + amount, d[1] + amount, d[2] + amount


@inline
def cofactors(d: Vector, s: Vector) -> tuple[Vector, Vector, Lanes]:
    """The cofactor matrix, and then the determinant."""
    diagonal = d[1] * d[2] - s[0] * s[0], d[2] * d[0] - s[1] * s[1], d[0] * d[1] - s[2] * s[2]
    shear = s[1] * s[2] - d[0] * s[0], s[2] * s[0] - d[1] * s[1], s[0] * s[1] - d[2] * s[2]
    return diagonal, shear, d[0] * diagonal[0] + s[2] * shear[2] + s[1] * shear[1]


@inline
def least_eigenvalue(d: Vector, s: Vector) -> Lanes:
    """Cardano's solution, with a fixed-point iteration in place of the arc cosine."""
    mean = (d[0] + d[1] + d[2]) / 3
    d = shifted(d, -mean)
    spread = sqrt((dot(d, d) + 2 * dot(s, s)) / 6 + 1e-12)
    gap = maximum(2 - cofactors(d, s)[2] / (spread * spread * spread), 0)
    root = sqrt(gap / (3 + sqrt(gap / (3 + 0.5 * sqrt(gap)))))
    return mean - spread * (1 + root)
