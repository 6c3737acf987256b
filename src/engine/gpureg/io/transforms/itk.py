"""ITK, ANTs and Slicer: .tfm, .mat and .h5 transforms, and displacement fields."""

import errno
import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk

from gpureg.errors import InputError
from gpureg.geometry import Grid, Volume
from gpureg.io.arrays import CUT_SHORT
from gpureg.io.images import itk_images, nrrd_files
from gpureg.io.images.itk_images import plain_errors, written_by_itk
from gpureg.io.lps import Geometry, embedded, flip_matrix, flip_vectors
from gpureg.io.text import numbers, shown
from gpureg.io.transforms import common, hdf5
from gpureg.io.transforms.common import Loaded
from gpureg.transforms.affine import Affine
from gpureg.transforms.field import DenseField
from gpureg.transforms.landmark_spline import MAX_LANDMARKS, LandmarkSpline
from gpureg.transforms.transform import Transform

_NAME = re.compile(r"(\w+?)_(?:float|double)_([23])_\2")
_MATRIX_KINDS = (
    "AffineTransform",
    "MatrixOffsetTransformBase",
    "Rigid3DTransform",
    "FixedCenterOfRotationAffineTransform",
)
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


class _UnknownKind(InputError):
    def __init__(self, kind: str) -> None:
        super().__init__(f"it holds a kind of transform that is not supported, {shown(kind)}")


def read_text(text: str) -> Loaded:
    """ITK's own reader allocates whatever size a file claims, and takes a bad number for 0."""
    entries: list[dict[str, str]] = []
    for key, value in re.findall(r"^[ \t]*(\w+)[ \t]*:(.*)$", text, re.MULTILINE):
        if key == "Transform":
            entries.append({})
        if entries:
            entries[-1][key] = value.strip()
    keys = "Parameters", "FixedParameters"
    return _listed(
        [(e["Transform"], *(numbers(e.get(key, "").split(), key) for key in keys)) for e in entries]
    )


def read_matlab(path: Path) -> Loaded:
    from scipy.io import loadmat

    with path.open("rb") as stream:
        arrays = loadmat(stream)
    names = [name for name in arrays if _NAME.fullmatch(name)]
    if len(names) != 1 or "fixed" not in arrays:
        raise InputError("it is a MATLAB file, but not one transform of ITK or ANTs")
    values = (numbers(arrays[name].ravel(), name) for name in (names[0], "fixed"))
    return _composite([_named(names[0], *values)])


def read_hdf5(file: Any, path: Path) -> Loaded:
    """ITK's own reader does not know the kinds that Slicer adds."""
    if "TransformGroup" not in file:
        raise InputError("it is an HDF5 file, but not a transform of ITK or an X5 file")
    entries = []
    for _, group in sorted(file["TransformGroup"].items(), key=lambda item: int(item[0])):
        # ITK long misspelt these names.
        stored = {name.replace("Tranform", "Transform"): values for name, values in group.items()}
        keys = "TransformParameters", "TransformFixedParameters"
        values = [np.ravel(stored[key][()]) if key in stored else np.empty(0) for key in keys]
        if not all(np.isfinite(array).all() for array in values):
            raise InputError("it has parameters that are not finite")
        entries.append(
            (hdf5.text_of(stored["TransformType"][()]), values[0], values[1].astype(float))
        )
    try:
        return _listed(entries)
    except _UnknownKind as unknown:
        try:
            whole = sitk.ReadTransform(str(path))
        except RuntimeError:
            raise unknown from None
        if not whole.IsLinear():
            raise
        return Loaded(_probed(whole), whole.GetDimension())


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
    elif path.suffix.lower() == ".nrrd":
        nrrd_files.write_as(Volume(lps, grid), path, "vector", n)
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
        raise _UnknownKind(kind)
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


def _listed(entries: list[Any]) -> Loaded:
    """From each entry's class name, parameters and fixed parameters."""
    if entries and entries[0][0].startswith("CompositeTransform"):
        entries = entries[1:]
    elif len(entries) > 1:
        raise common.several(len(entries))
    return _composite([_named(*entry) for entry in entries])


def _named(name: str, parameters: np.ndarray, fixed: np.ndarray) -> Loaded:
    if not (match := _NAME.fullmatch(name)):
        raise _UnknownKind(name)
    kind, n = re.sub(r"\w*SmoothingOnUpdate", "", match[1]), int(match[2])
    if kind.startswith("Inverse"):  # Slicer's mark on a map that runs from moving to fixed
        return _composite([_named(name.removeprefix("Inverse"), parameters, fixed)]).inverse()
    if kind == "ThinPlateSplineKernelTransform" and n == 3:
        return _thin_plate(parameters, fixed)
    if kind not in _GRID_KINDS:
        return Loaded(linear_map(kind, n, parameters, fixed), n)
    if len(fixed) != n * (3 + n):
        raise InputError(f"its {kind} needs {n * (3 + n)} fixed parameters")
    size, origin, spacing, direction = np.split(fixed, [n, 2 * n, 3 * n])
    grid = Geometry([int(s) for s in size], spacing, origin, direction.reshape(n, n)).grid
    is_field = kind == "DisplacementFieldTransform"
    vectors = grid_vectors(grid, n, parameters, interleaved=is_field)
    return _field(grid, vectors) if is_field else Loaded(common.spline(grid, vectors), n)


def _thin_plate(sources: np.ndarray, targets: np.ndarray) -> Loaded:
    if len(sources) != len(targets) or len(sources) % 3 or len(sources) > 3 * MAX_LANDMARKS:
        raise InputError(f"its spline needs up to {MAX_LANDMARKS} landmarks, each with a partner")
    pairs = np.hstack([flip_vectors(p.astype(float).reshape(-1, 3)) for p in (sources, targets)])
    sources, targets = np.hsplit(np.unique(pairs, axis=0), 2)
    is_solid = len(sources) > 3 and np.linalg.matrix_rank(sources - sources.mean(axis=0)) == 3
    if not is_solid or len(np.unique(sources, axis=0)) < len(sources):
        raise InputError("its spline's landmarks coincide, or all lie in one plane")
    return Loaded(LandmarkSpline.through(sources, targets))


def _field(grid: Grid, vectors: np.ndarray) -> Loaded:
    field = DenseField.from_world(*common.checked_vectors(grid, vectors), extend=False)
    return Loaded(field, vectors.shape[3], grid)


def _composite(parts: list[Loaded]) -> Loaded:
    """ITK applies the last part first, so a field there lies on the fixed grid."""
    whole, n, *_ = loaded = common.in_turn(parts[::-1])
    if len(parts) == 1 and isinstance(whole, DenseField):
        vectors = np.einsum("ij,j...->...i", whole.grid.affine[:n, :3].astype("f4"), whole.shifts)
        return common.whole_field(whole.grid, vectors)
    return loaded


def _probed(transform: sitk.Transform) -> Affine:
    """The matrix of any linear transform, from where it sends the origin and the axes."""
    n = transform.GetDimension()
    origin, *tips = (np.array(transform.TransformPoint(p)) for p in np.eye(n + 1, n, -1).tolist())
    return Affine(flip_matrix(embedded(np.transpose(tips - origin), origin)))


def _write(transform: sitk.Transform, path: Path) -> None:
    """ITK says nothing when the disk is full, so what it wrote is read again."""
    if path.suffix.lower() == ".h5":
        return _write_hdf5(transform, path)
    with written_by_itk(path) as file:
        sitk.WriteTransform(transform, str(file))
        try:
            if file.suffix == ".mat":
                read_matlab(file)
            elif not file.read_bytes().endswith(b"\n") or not read_text(file.read_text()):
                raise EOFError
        except Exception as error:
            raise OSError(errno.EIO, CUT_SHORT) from error


def _write_hdf5(transform: sitk.Transform, path: Path) -> None:
    """In memory first: on a full disk HDF5 prints pages of its own, and may end the process."""
    import h5py

    n = transform.GetDimension()
    if isinstance(transform, sitk.DisplacementFieldTransform):
        parameters = sitk.GetArrayFromImage(transform.GetDisplacementField()).ravel()
    else:
        parameters = np.array(transform.GetParameters())
    with h5py.File(content := io.BytesIO(), "w") as file:
        group, name = file.create_group("TransformGroup/0"), f"{transform.GetName()}_double_{n}_{n}"
        group.create_dataset("TransformType", data=[name], dtype=h5py.string_dtype("ascii"))
        group["TransformFixedParameters"] = np.array(transform.GetFixedParameters())
        group.create_dataset("TransformParameters", data=parameters, compression=1)
    path.write_bytes(content.getbuffer())
