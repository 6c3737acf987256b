"""ITK and ANTs: .tfm, .mat and .h5 transforms, and displacement fields."""

import re
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from gpureg.errors import InputError
from gpureg.geometry import Grid
from gpureg.io.images import itk_images
from gpureg.io.images.itk_images import plain_errors, written_by_itk
from gpureg.io.lps import Geometry, embedded, flip_matrix, flip_vectors
from gpureg.io.text import numbers, shown
from gpureg.io.transforms import common
from gpureg.io.transforms.common import Loaded
from gpureg.transforms.affine import Affine
from gpureg.transforms.chain import chain
from gpureg.transforms.field import DenseField
from gpureg.transforms.transform import Transform

_NAME = re.compile(r"(\w+?)_(?:float|double)_([23])_\2")
_HDF5_LENGTH_OFFSETS = {0: 40, 1: 44}
_MATRIX_KINDS = "AffineTransform", "MatrixOffsetTransformBase"
_GRID_KINDS = "BSplineTransform", "BSplineDeformableTransform", "DisplacementFieldTransform"
_LINEAR_KINDS = {
    "Euler2DTransform": sitk.Euler2DTransform,
    "Rigid2DTransform": sitk.Euler2DTransform,
    "Euler3DTransform": sitk.Euler3DTransform,
    "Similarity2DTransform": sitk.Similarity2DTransform,
    "Similarity3DTransform": sitk.Similarity3DTransform,
    "VersorTransform": sitk.VersorTransform,
    "VersorRigid3DTransform": sitk.VersorRigid3DTransform,
    "ScaleVersor3DTransform": sitk.ScaleVersor3DTransform,
    "ScaleSkewVersor3DTransform": sitk.ScaleSkewVersor3DTransform,
    "ComposeScaleSkewVersor3DTransform": sitk.ComposeScaleSkewVersor3DTransform,
    "QuaternionRigidTransform": lambda: sitk.Transform(3, sitk.sitkQuaternionRigid),
}


def read_text(text: str) -> Loaded:
    """ITK's own reader allocates whatever size a file claims, and takes a bad number for 0."""
    entries: list[dict[str, str]] = []
    for key, value in re.findall(r"^[ \t]*(\w+)[ \t]*:(.*)$", text, re.MULTILINE):
        if key == "Transform":
            entries.append({})
        if entries:
            entries[-1][key] = value.strip()
    if entries and entries[0]["Transform"].startswith("CompositeTransform"):
        del entries[0]
    elif len(entries) > 1:
        raise InputError(f"it lists {len(entries)} separate transforms: save the one that you need")
    parts = [
        _named(
            entry["Transform"],
            *(
                numbers(entry.get(key, "").split(), key)
                for key in ("Parameters", "FixedParameters")
            ),
        )
        for entry in entries
    ]
    return _composite(parts)


def read_matlab(path: Path) -> Loaded:
    from scipy.io import loadmat

    with path.open("rb") as stream:
        arrays = loadmat(stream)
    names = [name for name in arrays if _NAME.fullmatch(name)]
    if len(names) != 1 or "fixed" not in arrays:
        raise InputError("it is a MATLAB file, but not one transform of ITK or ANTs")
    values = (numbers(arrays[name].ravel(), name) for name in (names[0], "fixed"))
    return _composite([_named(names[0], *values)])


def read_hdf5(path: Path) -> Loaded:
    # HDF5 prints pages of its own about a truncated file, whose start states its whole length.
    with path.open("rb") as stream:
        start = stream.read(64).ljust(64, b"\xff")
    at = _HDF5_LENGTH_OFFSETS.get(start[8], 28)
    if int.from_bytes(start[at : at + 8], "little") > path.stat().st_size:
        raise InputError("it is truncated")
    with plain_errors():
        whole = sitk.CompositeTransform(sitk.ReadTransform(str(path)))
        whole.FlattenTransform()
        parts = [whole.GetNthTransform(n) for n in range(whole.GetNumberOfTransforms())]
        return _composite([_from_simpleitk(part) for part in parts])


def write_affine(transform: Transform, path: Path) -> None:
    n, lps = common.dimension_of(transform), flip_matrix(common.matrix_of(transform))
    _write(sitk.AffineTransform(lps[:n, :n].ravel().tolist(), lps[:n, 3].tolist()), path)


def write_field(transform: Transform, grid: Grid, path: Path) -> None:
    """As MetaImage or NRRD, or inside an .h5 transform."""
    n = common.dimension_of(transform)
    lps = flip_vectors(common.displacement_on(transform, grid))[..., :n]
    if path.suffix.lower() == ".h5":
        _write(
            sitk.DisplacementFieldTransform(itk_images.to_image(lps.astype(float), grid, n)), path
        )
    else:
        itk_images.save(itk_images.to_image(lps, grid, n), path)


def linear_map(kind: str, n: int, parameters: np.ndarray, fixed: np.ndarray) -> Affine:
    """A linear transform from its ITK class name and parameters; `fixed` begins with the centre."""
    transform: sitk.Transform
    if kind in _MATRIX_KINDS:
        transform = sitk.AffineTransform(n)
    elif kind in ("TranslationTransform", "ScaleTransform"):
        transform = getattr(sitk, kind)(n)
    elif kind == "IdentityTransform":
        return Affine()
    elif kind in _LINEAR_KINDS:
        transform = _LINEAR_KINDS[kind]()
    else:
        raise InputError(f"it holds a kind of transform that is not supported, {shown(kind)}")
    if transform.GetDimension() != n or len(parameters) != transform.GetNumberOfParameters():
        raise InputError(f"its {n}D {kind} cannot have {len(parameters)} parameters")
    slots = transform.GetNumberOfFixedParameters()
    if slots and len(fixed) not in (n, slots):
        raise InputError(f"its {kind} needs a centre of {n} numbers")
    with plain_errors():
        transform.SetFixedParameters([*fixed.tolist(), 0.0][:slots])
        transform.SetParameters(parameters.tolist())
    return _probed(transform)


def grid_vectors(grid: Grid, n: int, parameters: np.ndarray, interleaved: bool) -> np.ndarray:
    """LPS parameters with x fastest, as RAS vectors shaped (*grid.shape, n)."""
    if len(parameters) != n * grid.size:
        raise InputError(f"its grid needs {n * grid.size} parameters, and it has {len(parameters)}")
    if interleaved:
        vectors = parameters.reshape(*grid.shape[::-1], n).swapaxes(0, 2)
    else:
        vectors = parameters.reshape(n, *grid.shape[::-1]).T
    return flip_vectors(vectors)


def _named(name: str, parameters: np.ndarray, fixed: np.ndarray) -> Loaded:
    if not (match := _NAME.fullmatch(name)):
        raise InputError(f"it holds a kind of transform that is not supported, {shown(name)}")
    kind, n = match[1], int(match[2])
    if kind not in _GRID_KINDS:
        return Loaded(linear_map(kind, n, parameters, fixed), n)
    if len(fixed) != n * (3 + n):
        raise InputError(f"its {kind} needs {n * (3 + n)} fixed parameters")
    size, origin, spacing, direction = np.split(fixed, [n, 2 * n, 3 * n])
    grid = Geometry([int(s) for s in size], spacing, origin, direction.reshape(n, n)).grid
    is_field = kind == "DisplacementFieldTransform"
    vectors = grid_vectors(grid, n, parameters, interleaved=is_field)
    return _field(grid, vectors) if is_field else Loaded(common.spline(grid, vectors), n)


def _from_simpleitk(transform: sitk.Transform) -> Loaded:
    n = transform.GetDimension()
    if transform.IsLinear():
        return Loaded(_probed(transform), n)
    transform = transform.Downcast()
    if isinstance(transform, sitk.DisplacementFieldTransform):
        field = itk_images.from_image(transform.GetDisplacementField())
        return _field(field.grid, flip_vectors(field.data))
    if isinstance(transform, sitk.BSplineTransform) and transform.GetOrder() == 3:
        values = transform.GetParameters(), transform.GetFixedParameters()
        return _named(f"BSplineTransform_double_{n}_{n}", *map(np.array, values))
    raise InputError(f"it holds a kind of transform that is not supported, {transform.GetName()}")


def _field(grid: Grid, vectors: np.ndarray) -> Loaded:
    field = DenseField.from_world(*common.checked_vectors(grid, vectors), extend=False)
    return Loaded(field, vectors.shape[3], grid)


def _composite(parts: list[Loaded]) -> Loaded:
    """ITK applies the last part first, so a field there lies on the fixed grid."""
    if len({part.dimension for part in parts}) != 1:
        raise InputError("it holds no transform, or both 2D and 3D ones")
    whole, n, grid = parts[-1]
    if len(parts) == 1 and isinstance(whole, DenseField):
        vectors = np.einsum("ij,j...->...i", whole.grid.affine[:n, :3].astype("f4"), whole.shifts)
        return common.whole_field(whole.grid, vectors)
    return Loaded(chain(*(part.map for part in reversed(parts))), n, grid)


def _probed(transform: sitk.Transform) -> Affine:
    """The matrix of any linear transform, from where it sends the origin and the axes."""
    n = transform.GetDimension()
    origin, *tips = (np.array(transform.TransformPoint(p)) for p in np.eye(n + 1, n, -1).tolist())
    return Affine(flip_matrix(embedded(np.transpose(tips - origin), origin)))


def _write(transform: sitk.Transform, path: Path) -> None:
    with written_by_itk(path) as file:
        sitk.WriteTransform(transform, str(file))
