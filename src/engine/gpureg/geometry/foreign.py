"""Images of nibabel, SimpleITK and ANTsPy as volumes, and back again.

None of the three is imported here: whoever holds such an image has done that already.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import recfunctions

from gpureg.errors import InputError
from gpureg.geometry.affines import RAS_TO_LPS
from gpureg.geometry.grid import Grid
from gpureg.geometry.headers import ImageHeader, nifti_components
from gpureg.geometry.units import UNITS, unit_named
from gpureg.geometry.volume import Volume


class _Library(NamedTuple):
    module: str
    image_class: str
    to_volume: Callable[[Any], Volume]
    from_volume: Callable[[Volume, Any], Any]


def from_foreign(item: Any) -> Any:
    """Another library's image as a `Volume`, in its place. Anything else is returned as it is."""
    library = _library_of(item)
    return item if library is None else library.to_volume(item)


def like_foreign(volume: Volume, original: Any) -> Any:
    """A volume with the frames of `original` as an image of its library, if it has one."""
    library = _library_of(original)
    return volume if library is None else library.from_volume(volume, original)


def _library_of(item: object) -> _Library | None:
    for library in _LIBRARIES:
        if isinstance(item, getattr(sys.modules.get(library.module), library.image_class, ())):
            return library
    return None


def _from_nibabel(image: Any) -> Volume:
    data, header = np.asanyarray(image.dataobj), image.header
    if rgb := data.dtype.names is not None:
        data = recfunctions.structured_to_unstructured(data)
    affine = header.get_best_affine() if image.affine is None else image.affine
    name, unit = Path(image.get_filename() or "").name, _nibabel_unit(image)
    volume = Volume(data, np.diag([*[UNITS[unit]] * 3, 1]) @ affine, name=name, rgb=rgb, unit=unit)
    if not _is_nifti(image):
        return volume
    codes = int(header["qform_code"]), int(header["sform_code"])
    components = nifti_components(int(header["intent_code"]), volume.shape, volume.dtype)
    is_labels = header.get_intent()[0] == "label"
    grid = Grid(volume.grid.shape, volume.grid.affine, codes=codes)
    held = ImageHeader(is_labels=is_labels, components=components)
    return Volume(volume.data, grid, **volume.facts, header=held)


def _to_nibabel(volume: Volume, original: Any) -> Any:
    grid, data = volume.grid, volume.data
    if volume.rgb:
        data = recfunctions.unstructured_to_structured(data, original.get_data_dtype())
    is_flat = original.ndim == 2 and grid.shape[2] == 1
    data = data.reshape(*grid.shape[: 2 if is_flat else 3], *original.shape[3:])
    affine = np.diag([*[1 / UNITS[_nibabel_unit(original)]] * 3, 1]) @ grid.affine
    kind = type(original) if original.rw else sys.modules["nibabel"].Nifti1Image
    image = kind(data, affine, original.header if original.rw else None)
    image.set_data_dtype(data.dtype)
    if _is_nifti(image):
        qform, sform = grid.codes if grid.codes and any(grid.codes) else (1, 1)
        image.set_qform(affine, qform)
        image.set_sform(affine, sform or qform)
    return image


def _is_nifti(image: Any) -> bool:
    return hasattr(image.header, "get_xyzt_units")


def _nibabel_unit(image: Any) -> str:
    return (_is_nifti(image) and unit_named(image.header.get_xyzt_units()[0])) or "mm"


def _from_simpleitk(image: Any) -> Volume:
    n, data = image.GetDimension(), sys.modules["SimpleITK"].GetArrayFromImage(image)
    data = data.transpose(*reversed(range(n)), *range(n, data.ndim))
    return _from_itk(data, image.GetSpacing(), image.GetOrigin(), image.GetDirection())


def _to_simpleitk(volume: Volume, original: Any) -> Any:
    has_components = original.GetNumberOfComponentsPerPixel() > 1
    place = original.GetSpacing(), original.GetOrigin()
    data, spacing, origin, direction = _to_itk(volume, has_components, *place)
    n = len(spacing)
    data = data.transpose(*reversed(range(n)), *range(n, data.ndim))
    image = sys.modules["SimpleITK"].GetImageFromArray(data, isVector=has_components)
    image.SetSpacing(spacing)
    image.SetOrigin(origin)
    image.SetDirection(direction.ravel().tolist())
    return image


def _from_ants(image: Any) -> Volume:
    return _from_itk(image.numpy(), image.spacing, image.origin, image.direction)


def _to_ants(volume: Volume, original: Any) -> Any:
    place = original.spacing, original.origin
    data, spacing, origin, direction = _to_itk(volume, original.has_components, *place)
    return sys.modules["ants"].from_numpy(
        data, origin, spacing, direction, original.has_components, original.is_rgb
    )


def _from_itk(data: np.ndarray, spacing: Any, origin: Any, direction: Any) -> Volume:
    """`data` has ITK's two to four axes, from the fastest, and then perhaps the components."""
    n, space = len(spacing), min(len(spacing), 3)
    if n > 4:
        raise InputError(f"an image of {n} dimensions must be split into 2D or 3D ones, or series")
    lps = np.eye(4)
    lps[:space, :space] = (np.reshape(direction, (n, n)) * spacing)[:space, :space]
    lps[:space, 3] = origin[:space]
    rgb = n < 4 and data.dtype == np.uint8 and data.shape[n:] in ((3,), (4,))
    return Volume(data, RAS_TO_LPS @ lps, axes="xyzt"[:n] + "c" * (data.ndim - n), rgb=rgb)


def _to_itk(
    volume: Volume, has_components: bool, spacing: Any, origin: Any
) -> tuple[np.ndarray, list[float], list[float], np.ndarray]:
    """The reverse of `_from_itk`. Of the original's place, only that in time is kept."""
    grid, n = volume.grid, len(spacing)
    lps = RAS_TO_LPS @ grid.affine
    is_flat = n == 2 and grid.shape[2] == 1 and not lps[2, [0, 1, 3]].any()
    space, times = 2 if is_flat else 3, [volume.time_count] * (n == 4)
    data = volume.data.reshape(*grid.shape[:space], *times, *[-1] * has_components)
    cosines = np.eye(space + len(times))
    cosines[:space, :space] = (lps[:3, :3] / grid.spacing)[:space, :space]
    spacing, origin = [*grid.spacing[:space], *spacing[3:]], [*lps[:space, 3], *origin[3:]]
    return data, spacing, origin, cosines


_LIBRARIES = (
    _Library("nibabel.spatialimages", "SpatialImage", _from_nibabel, _to_nibabel),
    _Library("SimpleITK", "Image", _from_simpleitk, _to_simpleitk),
    _Library("ants.core.ants_image", "ANTsImage", _from_ants, _to_ants),
)
