"""The units in which files state lengths and times."""

import math

PIXEL = "pixel"
"""The unit of a picture that states no size. Its pixels are taken as 1 mm."""

UNITS = {"m": 1e3, "inch": 25.4, "cm": 10.0, "mm": 1.0, "µm": 1e-3, "nm": 1e-6, "Å": 1e-7}
"""The millimetres in each."""

_SPELLINGS = {
    "m": ("m", "meter", "metre"),
    "inch": ("in", "inch", "inches"),
    "cm": ("cm", "centimeter", "centimetre"),
    "mm": ("mm", "millimeter", "millimetre"),
    "µm": ("um", "µm", "μm", "\\u00b5m", "\\u03bcm", "micron", "micrometer", "micrometre"),
    "nm": ("nm", "nanometer", "nanometre"),
    "Å": ("å", "\\u00c5", "angstrom"),
}
_SECONDS = {
    3600.0: ("h", "hr", "hour"),
    60.0: ("min", "minute"),
    1.0: ("s", "sec", "second"),
    1e-3: ("ms", "msec", "millisecond"),
    1e-6: ("us", "µs", "μs", "\\u00b5s", "usec", "microsecond"),
}


def unit_named(spelling: object) -> str | None:
    """The key of `UNITS` for any of its usual spellings."""
    return next((unit for unit, names in _SPELLINGS.items() if _is_among(spelling, names)), None)


def millimetres_per(spelling: object) -> float | None:
    return UNITS.get(unit_named(spelling) or "")


def in_seconds(duration: object, spelling: object) -> float | None:
    """A header's time between frames; `None` unless it is a positive number in a known unit."""
    size = next((size for size, names in _SECONDS.items() if _is_among(spelling, names)), 0.0)
    try:
        seconds = float(str(duration)) * size
    except ValueError:
        return None
    return seconds if 0 < seconds < math.inf else None


def _is_among(spelling: object, names: tuple[str, ...]) -> bool:
    name = str(spelling).strip().lower()
    return name in names or name.removesuffix("s") in names
