"""Voxels kept once, beside several files of work that share them."""

import hashlib
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from gpureg.errors import InputError
from gpureg.io.files import PathLike, writing


class Shelf:
    """A folder of arrays that are named by their content."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._users: dict[Path, set[str]] = defaultdict(set)

    def put(self, array: np.ndarray, user: PathLike) -> str:
        """Its name. `user` is the file that will refer to it."""
        digest = hashlib.sha256(repr((array.shape, array.strides, array.dtype)).encode())
        digest.update(array.ravel("K").data)
        if not (path := self._folder / f"{digest.hexdigest()}.npy").exists():
            with writing(path) as file:
                np.save(file, array, allow_pickle=False)
        self._users[Path(user)].add(path.name)
        return path.name

    def get(self, name: str) -> np.ndarray:
        if not re.fullmatch(r"[0-9a-f]+\.npy", name):
            raise InputError("it is damaged: it names an unknown array")
        return np.load(self._folder / name, mmap_mode="r", allow_pickle=False)

    def release(self, user: Path) -> None:
        """That file is gone, or is about to be written afresh."""
        self._users.pop(user, None)

    def tidy(self) -> None:
        """Delete the arrays that no file refers to."""
        wanted = set().union(*self._users.values())
        for path in self._folder.glob("*.npy"):
            if path.name not in wanted:
                path.unlink()
