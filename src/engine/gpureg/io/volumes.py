"""Reading and writing volumes, by the file's ending."""

from importlib import import_module

from gpureg.errors import InputError
from gpureg.geometry import Volume
from gpureg.io.files import PathLike, reading, suffix_of, writing

READERS = {
    ".nii": "nifti",
    ".nii.gz": "nifti",
    ".mha": "itk_images",
    ".mhd": "itk_images",
    ".nrrd": "itk_images",
    ".nhdr": "itk_images",
}
WRITERS = {".nii": "nifti", ".nii.gz": "nifti"}


def read_volume(path: PathLike) -> Volume:
    with reading(path) as file:
        if (suffix := suffix_of(file, READERS)) is None:
            raise InputError(f"its ending is none of {', '.join(READERS)}")
        return import_module(f"gpureg.io.{READERS[suffix]}").read(file)


def write_volume(volume: Volume, path: PathLike) -> None:
    if (suffix := suffix_of(path, WRITERS)) is None:
        raise InputError(f"cannot write {path}: end it in one of {', '.join(WRITERS)}", "output")
    with writing(path) as file:
        import_module(f"gpureg.io.{WRITERS[suffix]}").write(volume, file)
