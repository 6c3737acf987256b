"""A 3 x 3 matrix at every voxel, as an array (3, 3, n0, n1, n2)."""

from gpureg.backends import Array, Backend
from gpureg.methods.transport.staggered import BUT_FIRST, BUT_LAST, along, to_faces

_CYCLE = (0, 1, 2), (1, 2, 0), (2, 0, 1)


def jacobians(backend: Backend, field: Array) -> Array:
    """`grad u` for `u = x + field`, by long differences; a wall mirrors the field."""
    out = backend.empty((3, *field.shape))
    for row in range(3):
        for axis in range(3):
            entry, values, mirror = out[row, axis], field[row], -1 if row == axis else 1
            entry[along(axis, BUT_LAST)] = values[along(axis, BUT_FIRST)]
            entry[along(axis, -1)] = mirror * values[along(axis, -1)]
            entry[along(axis, BUT_FIRST)] -= values[along(axis, BUT_LAST)]
            entry[along(axis, 0)] -= mirror * values[along(axis, 0)]
            entry *= 0.5
        out[row, row] += 1
    return out


def cofactors(backend: Backend, m: Array) -> tuple[Array, Array]:
    """The cofactor matrices and the determinants."""
    out = backend.empty(m.shape)
    for row, a, b in _CYCLE:
        for column, c, d in _CYCLE:
            out[row, column] = m[a, c] * m[b, d] - m[a, d] * m[b, c]
    return out, (m[0] * out[0]).sum(axis=0)


def has_positive_eigenvalues(backend: Backend, m: Array) -> bool:
    """Whether all have a positive real part, by the Routh-Hurwitz test on the invariants."""
    minors, determinant = cofactors(backend, m)
    trace, second = m[0, 0] + m[1, 1] + m[2, 2], minors[0, 0] + minors[1, 1] + minors[2, 2]
    return bool(((trace > 0) & (determinant > 0) & (trace * second > determinant)).all())


def gram(backend: Backend, m: Array) -> Array:
    """The entries 00, 11, 22, 12, 20 and 01 of `m.T @ m`."""
    pairs = (0, 0), (1, 1), (2, 2), (1, 2), (2, 0), (0, 1)
    return backend.xp.stack([(m[:, a] * m[:, b]).sum(axis=0) for a, b in pairs])


def times_faces(backend: Backend, m: Array, faces: Array) -> Array:
    """The product with a face field. Only the mixed terms go by way of the voxels."""
    field = backend.empty(faces.shape)
    backend.transport.centre(faces, field)
    mixed = backend.xp.stack([m[row, a] * field[a] + m[row, b] * field[b] for row, a, b in _CYCLE])
    diagonal = backend.xp.stack([m[axis, axis] for axis in range(3)])
    return to_faces(backend, diagonal) * faces + to_faces(backend, mixed)
