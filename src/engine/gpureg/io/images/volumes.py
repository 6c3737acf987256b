"""Reading and writing volumes, by the file's ending. A format's library is imported on use."""

from importlib import import_module
from pathlib import Path
from types import ModuleType

from gpureg.errors import InputError
from gpureg.geometry import Volume
from gpureg.io.files import PathLike, reading, suffix_of, writing
from gpureg.io.limits import check_file_size

READERS = {
    **dict.fromkeys((".nii", ".nii.gz", ".hdr", ".img", ".hdr.gz", ".img.gz"), "nifti"),
    **dict.fromkeys((".mgz", ".mgh"), "mgh"),
    **dict.fromkeys((".nrrd", ".nhdr", ".mha", ".mhd"), "itk_images"),
    **dict.fromkeys((".tif", ".tiff"), "tiff"),
    **dict.fromkeys((".png", ".jpg", ".jpeg"), "pictures"),
    **dict.fromkeys((".dcm", ".dicom", ".ima"), "dicom"),
}
_WRITABLE = ".nii.gz", ".nii", ".nrrd", ".mha", ".mhd", ".mgz", ".mgh", ".tif", ".tiff", ".png"
WRITERS = {suffix: READERS[suffix] for suffix in _WRITABLE}


def read_volume(path: PathLike, *, series: str | int | None = None) -> Volume:
    """Read an image file or a DICOM folder. `series`, or a path FOLDER#SERIES, picks a series."""
    path, series = split_series(path, series)
    with reading(path) as file:
        family = "dicom" if file.is_dir() else READERS.get(suffix_of(file, READERS) or "")
        if file.is_file():
            check_file_size(file)
        if family not in (None, "dicom"):
            return import_module(f"gpureg.io.images.{family}").read(file)
        from gpureg.io.images import dicom

        if family is None and not dicom.is_dicom(file):
            raise InputError(f"it is not DICOM, and its ending is none of {', '.join(READERS)}")
        return dicom.read(file, series)


def write_volume(volume: Volume, path: PathLike) -> None:
    module = writer_for(path)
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
    if mark and not Path(path).exists() and Path(folder).exists():
        return Path(folder), key
    return Path(path), series
