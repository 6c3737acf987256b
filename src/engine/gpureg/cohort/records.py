"""Finished folders: the versioned JSON files that describe them, and copies between them."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gpureg.errors import InputError
from gpureg.io.files import check_version, reading, writing
from gpureg.io.limits import MAX_MANIFEST_BYTES
from gpureg.io.text import read_text

VERSION = 1


def write_record(path: Path, **content: Any) -> None:
    with writing(path) as file:
        file.write_text(json.dumps({"version": VERSION, **content}, indent=1), "utf-8")


@contextmanager
def record_at(path: Path, field: str | None = None) -> Iterator[dict[str, Any]]:
    """Take the record apart inside the block, so that a damaged one is reported as such."""
    try:
        with reading(path) as file:
            record = json.loads(read_text(file, MAX_MANIFEST_BYTES))
            check_version(record.get("version"), VERSION)
            yield record
    except InputError as error:
        error.field = field
        raise


def copy_file(source: Path, target: Path) -> None:
    if source != target:
        with writing(target) as file:
            shutil.copyfile(source, file)
