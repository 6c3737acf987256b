"""Walking over a grid in pieces, so that working memory stays bounded."""

from collections.abc import Iterator

from gpureg.geometry import Box, Grid

_SLAB_VOXELS = 1 << 19


def slabs(grid: Grid, most: int | None = None) -> Iterator[Box]:
    """Boxes that cover the grid; each is contiguous in a C-ordered array."""
    voxels = most or _SLAB_VOXELS
    depth, height, width = grid.shape
    planes = max(voxels // (height * width), 1)
    rows = max(voxels // width, 1)
    for z in range(0, depth, planes):
        for y in range(0, height, rows):
            yield slice(z, min(z + planes, depth)), slice(y, min(y + rows, height)), slice(0, width)


def file_order(grid: Grid) -> list[int]:
    """The axes from slowest to fastest in an image file, a single slice's axis first."""
    return sorted((2, 1, 0), key=lambda axis: grid.shape[axis] > 1)
