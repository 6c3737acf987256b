"""Transforms in and out, in our format and those of other tools."""

from pathlib import Path

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Grid, Volume
from gpureg.io.files import PathLike, suffix_of, writing
from gpureg.io.native import read_native
from gpureg.io.volumes import write_volume
from gpureg.transforms.transform import Transform

EXPORT_FORMATS = ("itk-field", "jacobian")


def load_transform(
    path: PathLike, *, fixed: Grid | Volume | None = None, moving: Grid | Volume | None = None
) -> Transform:
    """Read a transform. `fixed` and `moving` supply the grids for formats that hold none."""
    return read_native(path)


def export_transform(
    transform: Transform, path: PathLike, format: str = "itk-field", *, inverse: bool = False
) -> None:
    """Write a transform for another tool, or its Jacobian determinant as an image."""
    transform = transform.inverse() if inverse else transform
    if format == "itk-field":
        _write_itk_field(transform, Path(path))
    elif format == "jacobian":
        write_volume(transform.jacobian(), path)
    else:
        raise InputError(f"unknown format {format!r}: choose {', '.join(EXPORT_FORMATS)}", "format")


def _write_itk_field(transform: Transform, path: Path) -> None:
    from gpureg.io import nifti

    if suffix_of(path, (".nii", ".nii.gz")) is None:
        raise InputError(f"cannot write {path}: end it in .nii or .nii.gz", "output")
    field = transform.displacement()
    components = 2 if field.grid.shape[2] == 1 else 3
    lps = (field.data * np.array([-1, -1, 1], np.float32))[:, :, :, np.newaxis, :components]
    image = nifti.to_image(lps, field.grid)
    image.header.set_intent("vector")
    with writing(path) as file:
        nifti.save(image, file)
