"""Transforms in NIfTI files. Three tools store them there, and the header tells whose one is."""

from pathlib import Path

import numpy as np

from gpureg.errors import InputError
from gpureg.geometry import Grid
from gpureg.io.images import nifti
from gpureg.io.images.nifti import RAS_DISPLACEMENT, VECTOR
from gpureg.io.lps import flip_vectors
from gpureg.io.transforms import common, fsl, niftyreg
from gpureg.io.transforms.common import Loaded
from gpureg.transforms.transform import Transform


def read(path: Path, tool: str | None, fixed: Grid | None, moving: Grid | None) -> Loaded:
    header = nifti.read_header(path, extensions=True)
    tool, _, reading = tool.partition("-") if tool else (None, "", "")
    shape = header.get_data_shape()
    if len(shape) < 4 or shape[-1] not in (2, 3) or any(n != 1 for n in shape[3:-1]):
        raise InputError("it is an image, not a field of vectors")
    intent = int(header["intent_code"]) if "intent_code" in header else 0
    if intent and header["intent_name"].item() == niftyreg.INTENT_NAME:
        tool = "niftyreg"
    elif intent in fsl.INTENTS:
        tool = "fsl"
    elif tool is None and len(shape) == 4 and intent not in (RAS_DISPLACEMENT, VECTOR):
        raise InputError("its header does not say whose field it is: give --from itk or --from fsl")
    values = nifti.read_data(path, header).reshape(*shape[:3], shape[-1], order="F")
    if tool == "fsl" and intent != fsl.DISPLACEMENTS and intent in fsl.INTENTS:
        return fsl.read_coefficients(header, values, fixed, moving)
    grid = nifti.grid_of(header, path)
    if tool == "niftyreg":
        return niftyreg.read_field(header, grid, values, fixed)
    if tool == "fsl":
        return fsl.read_field(header, grid, values, reading or None, moving)
    return common.whole_field(grid, values if intent == RAS_DISPLACEMENT else flip_vectors(values))


def write_itk(transform: Transform, grid: Grid, path: Path) -> None:
    lps = flip_vectors(common.displacement_on(transform, grid))
    image = nifti.to_image(lps[:, :, :, np.newaxis, : common.dimension_of(transform)], grid)
    image.header.set_intent(VECTOR)
    nifti.save(image, path)
