"""How large an input may be. Readers check a header against these before they allocate."""

import math
from collections.abc import Sequence
from pathlib import Path

from gpureg.errors import InputError
from gpureg.geometry.grid import MAX_VOXELS

MAX_VALUES = 2**33
"""Voxels times frames in one image."""
MAX_FILE_BYTES = 128 * 10**9
MAX_TEXT_BYTES = 10**9
"""For transforms that are stored as text."""
MAX_TABLE_BYTES = 100 * 10**6
MAX_PRESET_BYTES = 10 * 10**6
MAX_MANIFEST_BYTES = 10 * 10**6

DEFLATE_RATIO = 1032
"""No gzip or zip stream expands by more than this."""

ALWAYS_FITS = 200 * 10**6
"""Below this many bytes it is not worth asking how much memory is free."""

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


def check_file_size(path: Path, limit: int = MAX_FILE_BYTES) -> None:
    if (size := path.stat().st_size) > limit:
        raise InputError(f"it takes {in_words(size)}, and the limit is {in_words(limit)}")
    if size == 0 and path.is_file():
        raise InputError("it is empty")


def check_voxels(shape: Sequence[int]) -> None:
    """Refuse the axes in space of an image that no `Grid` could hold."""
    if math.prod(map(int, shape)) > MAX_VOXELS:
        claim = " x ".join(map(str, shape))
        raise InputError(f"its header claims {claim} voxels, and the limit is {MAX_VOXELS:,}")


def check_array(shape: Sequence[int], item_bytes: int, held_bytes: float = math.inf) -> None:
    """Refuse an array that is past the limit, more than its file can hold, or more than fits."""
    count, claim = math.prod(map(int, shape)), " x ".join(map(str, shape))
    if min(shape, default=1) < 0 or count > MAX_VALUES:
        raise InputError(f"its header claims {claim} values, and the limit is {MAX_VALUES:,}")
    needed = count * item_bytes
    if needed > held_bytes:
        raise InputError(f"it is truncated: it is too short for the {claim} values in its header")
    if needed > ALWAYS_FITS and needed > (free := available_memory()):
        raise InputError(
            f"its {claim} values need {in_words(needed)} of memory, and {in_words(free)} is "
            "available: crop or downsample it, or use a machine with more memory"
        )


def available_memory() -> int:
    """The bytes that this process can still take, also within a container or a cluster job."""
    import psutil

    return max(min([psutil.virtual_memory().available, *_cgroup_headrooms()]), 0)


def in_words(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def _cgroup_headrooms() -> list[int]:
    """What is left under the limit of this process's control group, and of each one above it."""
    try:
        entries = [line.split(":", 2) for line in _OWN_CGROUPS.read_text().splitlines()]
    except OSError:
        return []
    headrooms = []
    for _, controllers, name in entries:
        if not controllers:
            root, files = _CGROUPS, ("memory.max", "memory.current", "")
        elif "memory" in controllers.split(","):
            root = _CGROUPS / "memory"
            files = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"
        else:
            continue
        group = Path(name.lstrip("/"))
        headrooms += [_headroom(root / part, *files) for part in (group, *group.parents)]
    return [headroom for headroom in headrooms if headroom is not None]


def _headroom(group: Path, limit_file: str, usage_file: str, prefix: str) -> int | None:
    try:
        limit, used = (int((group / name).read_text()) for name in (limit_file, usage_file))
        counts = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
    except (OSError, ValueError):  # no such group, or its limit is "max"
        return None
    cache = sum(int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
    return limit - used + cache
