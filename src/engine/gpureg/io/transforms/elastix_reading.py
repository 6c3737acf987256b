"""elastix's TransformParameters files, with the chain of files that each one names."""

from pathlib import Path, PureWindowsPath

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.geometry import Grid
from gpureg.io.files import reading
from gpureg.io.images.volumes import read_volume
from gpureg.io.limits import MAX_TEXT_BYTES
from gpureg.io.lps import Geometry, flip_vectors
from gpureg.io.text import read_text, shown
from gpureg.io.transforms import common, itk
from gpureg.io.transforms.common import Loaded
from gpureg.io.transforms.elastix_parameters import Parameters, parse
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import chain
from gpureg.transforms.field import DenseField

_INITIAL_KEYS = "InitialTransformParameterFileName", "InitialTransformParametersFileName"
_SPLINES = "BSplineTransform", "RecursiveBSplineTransform"
_ITK_NAMES = {
    "EulerTransform": "Euler{}DTransform",
    "SimilarityTransform": "Similarity{}DTransform",
}
_LONGEST_CHAIN = 64


def read(path: Path, text: str) -> Loaded:
    links = {path.resolve(): parse(text)}
    last = links[file := path.resolve()]
    while (name := _initial_name(links[file])) is not None:
        if len(links) == _LONGEST_CHAIN:
            raise InputError(f"its chain is longer than {_LONGEST_CHAIN} files")
        with reading(_find(name, file, taken=set(links))) as file:
            links[file] = parse(read_text(file, MAX_TEXT_BYTES))
    n, whole = _dimension(last), None
    for file, parameters in reversed(links.items()):
        with reading(file if parameters is not last else path):
            if _dimension(parameters) != n:
                raise InputError("its chain has both 2D and 3D transforms")
            whole = _extended(whole, parameters, file, is_alone=len(links) == 1)
    assert whole is not None
    return Loaded(whole, n, _grid(last, "", n) if "Size" in last else None)


def _initial_name(parameters: Parameters) -> str | None:
    names = (parameters.word(key) for key in _INITIAL_KEYS)
    return next((name for name in names if name not in ("", "NoInitialTransform")), None)


def _find(name: str, named_in: Path, taken: set[Path]) -> Path:
    """elastix writes paths as they were typed, and results are often moved afterwards."""
    folder, beside = named_in.parent, named_in.parent / PureWindowsPath(name).name
    stated = [(base / name).resolve() for base in (folder, folder.parent, Path.cwd())]
    for file in *stated, beside.resolve():
        if file.is_file() and file not in taken:
            if file not in stated:
                warn(f"{named_in.name} names {name}, which is not there: using {beside}")
            return file
    if taken.intersection(stated):
        raise InputError("its chain of initial transforms goes round in a circle")
    raise InputError(f"it needs the file {name[:300]}: put that beside {named_in.name}")


def _dimension(parameters: Parameters) -> int:
    if "TransformParameters" not in parameters and not any(
        key in parameters for key in ("ITKTransformParameters", "DeformationFieldFileName")
    ):
        raise InputError("it has no TransformParameters: settings for elastix go to --preset")
    stated = parameters.word("FixedImageDimension") or str(len(parameters.get("Size", "xyz")))
    if stated not in ("2", "3"):
        raise InputError(f"it is for images of dimension {shown(stated)}, not 2 or 3")
    return int(stated)


def _extended(
    before: SpatialMap | None, parameters: Parameters, file: Path, is_alone: bool
) -> SpatialMap:
    """The chain so far, followed by one file's transform."""
    kind, n = parameters.word("Transform"), _dimension(parameters)
    adds = before is not None and parameters.word("HowToCombineTransforms", "Compose") == "Add"
    if adds and not isinstance(before, Affine):
        raise InputError('it adds to a deformation (HowToCombineTransforms "Add"): use "Compose"')
    if parameters.word("UseBinaryFormatForTransformationParameters") == "true":
        raise InputError("its parameters are in a binary file: have elastix write them as text")
    identity = np.eye(n).ravel()
    if parameters.word("UseDirectionCosines") == "false" and not np.allclose(
        parameters.numbers("Direction", n * n, identity), identity
    ):
        raise InputError('it ignores the images\' orientation (UseDirectionCosines "false")')
    if kind not in (*_SPLINES, "DeformationFieldTransform"):
        own = _linear(kind, n, parameters)
        if adds and isinstance(before, Affine):
            return Affine(before.matrix + own.matrix - np.eye(4))
        return chain(before or Affine(), own)
    grid, vectors, order = _displacements(kind, n, parameters, file)
    if adds and isinstance(before, Affine):
        # A(x) + d(x) is A applied to x + inverse(A) d(x).
        vectors = vectors @ before.inverse().matrix[:n, :n].T
    if order == 3:
        piece = common.spline(grid, vectors)
    elif is_alone:
        piece = common.whole_field(grid, vectors).map
    else:
        piece = DenseField.from_world(*common.checked_vectors(grid, vectors), extend=False)
    return piece if before is None else chain(piece, before) if adds else chain(before, piece)


def _linear(kind: str, n: int, parameters: Parameters) -> Affine:
    name = _ITK_NAMES.get(kind, kind).replace("{}", str(n))
    if "TransformParameters" not in parameters:
        fixed = parameters.numbers("ITKTransformFixedParameters", default=[])
        return itk.linear_map(name, n, parameters.numbers("ITKTransformParameters"), fixed)
    fixed = parameters.numbers("CenterOfRotationPoint", n, default=[])
    if name == "Euler3DTransform" and len(fixed):
        fixed = np.append(fixed, parameters.word("ComputeZYX") == "true")
    return itk.linear_map(name, n, parameters.numbers("TransformParameters"), fixed)


def _displacements(
    kind: str, n: int, parameters: Parameters, file: Path
) -> tuple[Grid, np.ndarray, int]:
    """A grid, its RAS vectors, and the order of the spline through them."""
    if kind == "DeformationFieldTransform":
        field = read_volume(_find(parameters.word("DeformationFieldFileName"), file, set()))
        if field.frame_count != n:
            raise InputError(f"{field.name} is not a {n}D displacement field")
        return field.grid, flip_vectors(field.data), 1
    order = parameters.word("BSplineTransformSplineOrder", "3")
    if order not in ("1", "3") or parameters.word("UseCyclicTransform") == "true":
        raise InputError("its B-spline is quadratic or cyclic: have transformix write its field")
    lattice = _grid(parameters, "Grid", n)
    values = parameters.numbers("TransformParameters")
    return lattice, itk.grid_vectors(lattice, n, values, interleaved=False), int(order)


def _grid(parameters: Parameters, prefix: str, n: int) -> Grid:
    size = [int(length) for length in parameters.numbers(f"{prefix}Size", n)]
    spacing = parameters.numbers(f"{prefix}Spacing", n, np.ones(n))
    direction = parameters.numbers(f"{prefix}Direction", n * n, np.eye(n)).reshape(n, n).T
    start = parameters.numbers(f"{prefix}Index", n, np.zeros(n))
    origin = parameters.numbers(f"{prefix}Origin", n, np.zeros(n)) + direction @ (spacing * start)
    return Geometry(size, spacing, origin, direction).grid
