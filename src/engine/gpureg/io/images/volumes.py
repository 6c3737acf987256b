"""Reading and writing volumes, by the file's ending. A format's library is imported on use."""

import os
from importlib import import_module
from pathlib import Path
from types import ModuleType

from gpureg.errors import InputError, warn
from gpureg.geometry import Volume
from gpureg.io.files import PathLike, reading, suffix_of, writing
from gpureg.io.limits import check_file_size

READERS = {
    **dict.fromkeys((".nii", ".nii.gz", ".hdr", ".img", ".hdr.gz", ".img.gz"), "nifti"),
    **dict.fromkeys((".mgz", ".mgh"), "mgh"),
    **dict.fromkeys((".nrrd", ".nhdr"), "nrrd_files"),
    **dict.fromkeys((".mha", ".mhd"), "itk_images"),
    **dict.fromkeys(
        (".mnc", ".mnc.gz", ".head", ".brik", ".brik.gz", ".par", ".rec"), "nibabel_images"
    ),
    **dict.fromkeys((".tif", ".tiff", ".btf", ".tf8", ".tf2"), "tiff"),
    **dict.fromkeys((".png", ".jpg", ".jpeg", ".jp2", ".j2k"), "pictures"),
    **dict.fromkeys((".dcm", ".dicom", ".ima"), "dicom"),
}
_WRITABLE = ".nii.gz", ".nii", ".nrrd", ".mha", ".mhd", ".mgz", ".mgh", ".tif", ".tiff", ".png"
WRITERS = {suffix: READERS[suffix] for suffix in _WRITABLE}
PICTURES = tuple(suffix for suffix, family in READERS.items() if family in ("tiff", "pictures"))
"""The formats that do not say which way is the subject's left."""


def read_volume(path: PathLike, *, series: str | int | None = None, lazy: bool = False) -> Volume:
    """Read an image file or a folder of slices. `series`, or FOLDER#SERIES, picks a series.

    With `lazy`, the frames of NIfTI and the pages of TIFF are read only when they are used.
    """
    path, series = split_series(path, series)
    with reading(path) as file:
        family = "dicom" if file.is_dir() else READERS.get(suffix_of(file, READERS) or "")
        if file.is_file():
            check_file_size(file)
        if lazy and family in ("nifti", "tiff"):
            return import_module(f"gpureg.io.images.{family}").read(file, lazy=True)
        if family not in (None, "dicom"):
            return import_module(f"gpureg.io.images.{family}").read(file)
        from gpureg.io.images import dicom, slice_folders

        if family is None and not dicom.is_dicom(file):
            raise InputError(f"it is not DICOM, and its ending is none of {', '.join(READERS)}")
        if file.is_dir() and (pictures := pictures_in(file)) and not dicom.list_series(file):
            return slice_folders.read(file, pictures, read_volume)
        return dicom.read(file, series)


def pictures_in(folder: Path) -> list[Path]:
    files = (file for file in folder.iterdir() if not file.name.startswith("."))
    return [file for file in files if suffix_of(file, PICTURES) and file.is_file()]


def write_volume(volume: Volume, path: PathLike) -> None:
    module = writer_for(path)
    if "Segment0_Name" in volume.header.fields and not suffix_of(path, [".nrrd"]):
        warn(f"{Path(path).name} cannot hold the segments' names and colours: .seg.nrrd does")
    try:
        with writing(path) as file:
            module.write(volume, file)
    except InputError as error:
        raise InputError(f"cannot write {path}: {error}", "output") from error


def writer_for(path: PathLike) -> ModuleType:
    """The module that writes this path. Asking early refuses a wrong ending before any work."""
    if (suffix := suffix_of(path, WRITERS)) is None:
        raise InputError(f"cannot write {path}: end it in one of {', '.join(WRITERS)}", "output")
    return import_module(f"gpureg.io.images.{WRITERS[suffix]}")


def split_series(path: PathLike, series: str | int | None = None) -> tuple[Path, str | int | None]:
    """FOLDER#3 names a series wherever a path can be given, a table of subjects included."""
    folder, mark, key = str(path).rpartition("#")
    if mark and not os.path.exists(path) and os.path.exists(folder):  # noqa: PTH110
        # Unlike Path's, this raises nothing in a folder that may not be entered.
        return Path(folder), key
    return Path(path), series
