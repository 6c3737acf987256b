"""Text files as editors and spreadsheets save them."""

import codecs
import math
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.io.limits import check_file_size

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_SHOWN_LENGTH = 40


def read_text(path: Path, limit: int) -> str:
    """The file's text, in whichever encoding it marks, with every line ending as a newline."""
    check_file_size(path, limit)
    text = _decode(path.read_bytes(), path.name).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("it is not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def plain_number(word: str) -> float | None:
    """The finite number that a word spells with a decimal point, if it does."""
    word = unicodedata.normalize("NFKC", word).replace("−", "-").replace("–", "-")
    return float(word) if _PLAIN_NUMBER.fullmatch(word) and math.isfinite(float(word)) else None


def numbers(words: Iterable[object], where: str) -> np.ndarray:
    """Words as finite numbers. `where` says in a message which line or key they are from."""
    words = list(words)
    try:
        values = np.array(words, float)
        if values.ndim == 1 and np.isfinite(values).all():
            return values
    except (TypeError, ValueError):
        pass
    parsed = [plain_number(str(word)) for word in words]
    if None in parsed:
        raise InputError(f"{where}: {shown(words[parsed.index(None)])} is not a number")
    return np.array(parsed, float)


def spelled(values: Iterable[float]) -> str:
    """Numbers with spaces between them, each with the digits that bring it back exactly."""
    return " ".join(repr(float(value) + 0.0) for value in values)


def shown(value: object) -> str:
    """A piece of a file, short and quoted for a one-line message."""
    text = str(value)
    return repr(text if len(text) <= _SHOWN_LENGTH else text[:_SHOWN_LENGTH] + "...")


def _decode(raw: bytes, name: str) -> str:
    encoding = next((found for mark, found in _MARKS.items() if raw.startswith(mark)), "utf-8")
    even, odd = raw[0:200:2], raw[1:200:2]
    if encoding == "utf-8" and (even.count(0) > len(even) / 2) != (odd.count(0) > len(odd) / 2):
        encoding = "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8" or b"\0" in raw:
            raise InputError("it is not a text file") from None
    warn(f"{name} is not UTF-8: reading it as Windows-1252; if names look wrong, save it as UTF-8")
    return raw.decode("cp1252", "replace")
