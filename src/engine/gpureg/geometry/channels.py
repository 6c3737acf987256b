"""Choosing among an image's channels, and saying what its axes are where its file does not."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any, TypeAlias

from gpureg.errors import InputError
from gpureg.geometry.volume import Volume

ChannelChoice: TypeAlias = int | str | Iterable[int | str] | Mapping[Any, float]
"""A number from 0 or a name; several; or each with its weight, also as "nuclei=1,actin=0.5"."""

_COLOURS = "red", "green", "blue", "alpha"


def chosen_channels(volume: Volume, choice: ChannelChoice) -> list[tuple[Volume, float]]:
    """The channels that have weight, with it, the heaviest first."""
    weighted = [pair for pair in weighted_channels(volume, choice) if pair[1]]
    return sorted(weighted, key=lambda pair: -pair[1])


def weighted_channels(volume: Volume, choice: ChannelChoice) -> list[tuple[Volume, float]]:
    """In the order given. Frames of no stated meaning count as channels."""
    names = _COLOURS[: volume.channel_count] if volume.rgb else volume.channel_names
    weights: dict[int, float] = {}
    for which, weight in _entries(choice, names):
        index = _index_of(which, names, volume)
        if index in weights:
            raise InputError(f"the channel {which} is chosen twice", "use_channel")
        weights[index] = _checked_weight(weight, which)
    if not any(weights.values()):
        raise InputError("choose at least one channel with a weight above 0", "use_channel")
    pick = volume.frame if "f" in volume.axes else volume.channel
    return [(pick(index), weight) for index, weight in weights.items()]


def stored_axes(volume: Volume) -> str:
    """Its axes as its file has them, the slowest first. Colours and a lone slice have no letter."""
    absent = "c" * volume.rgb + "z" * (volume.shape[2] == 1)
    letters = [axis for axis in reversed(volume.axes) if axis not in absent]
    return "".join(sorted(letters, key=tiff_fields(volume).get("stored_axes", "").find))


def with_axes(volume: Volume, axes: str) -> Volume:
    """A view in which the axes of `stored_axes` have these letters instead."""
    before, axes = stored_axes(volume), axes.strip().lower()
    is_known = set(axes) <= set("tzcyx") and len(set(axes)) == len(axes) == len(before)
    if not is_known or not axes.endswith("yx"):
        raise InputError(
            f"{volume.name or 'the image'} is read as {described_axes(volume)}, which does not fit "
            f"the axes {axes!r}: give a letter for each, from t, z and c, and then yx",
            "axes",
        )
    letters, source = dict(zip(before, axes, strict=True)), volume._source
    if "z" not in letters:
        source = source[:, :, 0]
    facts = volume.facts
    facts["axes"] = "".join(letters.get(a, a) for a in volume.axes if a != "z" or a in letters)
    if letters.get("c") != "c":
        facts["channel_names"] = ()
    header = volume.header
    if fields := tiff_fields(volume):
        header = replace(header, fields={**fields, "stored_axes": axes, "has_unnamed_axes": False})
    return Volume(source, volume.grid.affine, **facts, header=header)


def tiff_fields(volume: Volume) -> Mapping[str, Any]:
    """What a TIFF said of itself; nothing for a volume from elsewhere."""
    fields = volume.header.fields_of("tiff") or volume.header.fields_of("palette")
    return fields if "stored_axes" in fields else {}


def described_axes(volume: Volume) -> str:
    """Such as "zcyx (8 x 3 x 32 x 32)"."""
    axes = stored_axes(volume)
    return f"{axes} ({' x '.join(str(volume.shape[volume.axes.index(a)]) for a in axes)})"


def _entries(choice: ChannelChoice, names: tuple[str, ...]) -> list[tuple[Any, Any]]:
    if isinstance(choice, Mapping):
        return list(choice.items())
    if not isinstance(choice, str):
        return [(which, 1) for which in (choice if isinstance(choice, Iterable) else [choice])]
    if choice in names:
        return [(choice, 1)]
    parts = (part.rpartition("=") for part in choice.split(","))
    return [(head.strip(), tail) if equals else (tail.strip(), 1) for head, equals, tail in parts]


def _index_of(which: Any, names: tuple[str, ...], volume: Volume) -> int:
    """Text is a name before it is a number, since channels are often named after wavelengths."""
    count = volume.frame_count if "f" in volume.axes else volume.channel_count
    text = str(which)
    if isinstance(which, str) and which:
        alike = [i for i, name in enumerate(names) if name == text]
        alike = alike or [i for i, name in enumerate(names) if name.lower() == text.lower()]
        if len(alike) == 1:
            return alike[0]
    if isinstance(which, str | Integral) and text.isdecimal() and int(text) < count:
        return int(text)
    known = ", ".join(f"{i} ({name})" for i, name in enumerate(names)) or f"0 to {count - 1}"
    label = volume.name or "the image"
    raise InputError(f"{label} has no one channel {text!r}: choose from {known}", "use_channel")


def _checked_weight(weight: Any, which: Any) -> float:
    try:
        if 0 <= float(weight) < math.inf:
            return float(weight)
    except (TypeError, ValueError):
        pass
    message = f"the weight of the channel {which} must be a number, 0 or more, not {weight!r}"
    raise InputError(message, "use_channel")
