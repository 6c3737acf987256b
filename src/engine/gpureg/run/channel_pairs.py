"""From two images with channels or frames to the pairs of single images that are matched."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.geometry import Shape, Volume
from gpureg.geometry.channels import (
    ChannelChoice,
    described_axes,
    stored_axes,
    tiff_fields,
    weighted_channels,
    with_axes,
)
from gpureg.problem.inputs import Pair
from gpureg.run.job import SIDES, Job, blaming

# So few pages are more often channels than slices.
_FEW_PAGES = 4
_AXES_FLAG = "--axes, or axes in Python"


def named_axes(items: dict[str, Any], axes: str) -> dict[str, Volume]:
    """The fixed and the moving image with these axes, each if it has as many."""
    named, images = {}, {}
    for role in SIDES:
        if isinstance(item := items[role], Volume):
            images[role] = item
        elif not isinstance(item, Shape | None) and np.ndim(item) == len(axes):
            named[role] = Volume(item, axes=axes)
    fitting = {role: v for role, v in images.items() if len(stored_axes(v)) == len(axes)}
    if not (named or images):
        raise InputError(f"neither input is an image with the {len(axes)} axes {axes!r}", "axes")
    # With none that fits, `with_axes` says why.
    wanted = fitting if fitting or named else images
    return named | {role: with_axes(volume, axes) for role, volume in wanted.items()}


def on_channels(
    job: Job[Any],
    frames: Pair[int | None],
    choice: ChannelChoice | None,
    fixed_choice: ChannelChoice | None,
) -> Job[Any]:
    """The heaviest channel becomes the main pair, and the whole moving image is carried."""
    choices = _choices(job.main, choice, fixed_choice)
    sides, carried = [], None
    for role in SIDES:
        item, frame, chosen = (getattr(pair, role) for pair in (job.main, frames, choices))
        with blaming(role):
            if frame is not None:
                if not isinstance(item, Volume):
                    raise InputError(f"{role} needs an image, since a frame of it is chosen")
                item = item.frame(frame) if chosen is None else item.time_point(frame)
            parts = [(item, 1.0)] if chosen is None else weighted_channels(item, chosen)
            _check_single(parts[0][0], role)
        sides.append(parts)
        carried = None if chosen is None else item
    main, *others = _paired(*sides)
    return replace(job, main=main, channels=(*job.channels, *others), carried=carried)


def _choices(
    images: Pair[Any], choice: ChannelChoice | None, fixed_choice: ChannelChoice | None
) -> Pair[Any]:
    """One choice serves whichever images have channels; colours count only if neither has."""
    given: dict[str, Any] = dict.fromkeys(SIDES)
    for chosen, roles in (
        (choice, SIDES if fixed_choice is None else SIDES[1:]),
        (fixed_choice, SIDES[:1]),
    ):
        if chosen is None:
            continue
        volumes = {r: v for r in roles if isinstance(v := getattr(images, r), Volume)}
        several = [role for role, volume in volumes.items() if set(volume.axes) & set("cf")]
        if not several:
            read = [
                f"the {role} image is read as {described_axes(v)}" for role, v in volumes.items()
            ]
            advice = f"If an axis holds channels, say which with {_AXES_FLAG}, such as cyx"
            cause = f"{' and '.join(read)}. {advice}" if read else "shapes have none"
            raise InputError(f"there are no channels to choose from: {cause}", "use_channel")
        given |= dict.fromkeys([r for r in several if not volumes[r].rgb] or several, chosen)
    return Pair(**given)


def _check_single(item: Any, role: str) -> None:
    if not isinstance(item, Volume) or item.rgb:
        return
    label = f"the {role} image {item.name}".strip()
    by_frame = f"pick one with --{role}-frame, or {role}_frame in Python"
    by_channel = "choose which to match with --use-channel, or use_channel in Python"
    if "c" in item.axes:
        names = f" ({', '.join(item.channel_names)})" if item.channel_names else ""
        raise InputError(f"{label} has {item.channel_count} channels{names}: {by_channel}")
    if "t" in item.axes:
        raise InputError(f"{label} is a series of {item.frame_count} frames: {by_frame}")
    if "f" in item.axes:
        raise InputError(
            f"{label} is a series of {item.frame_count} frames: {by_frame}. If they are channels, "
            f"{by_channel}. If its axes are not {described_axes(item)}, name them with {_AXES_FLAG}"
        )
    if tiff_fields(item).get("has_unnamed_axes") and 1 < item.shape[2] <= _FEW_PAGES:
        warn(
            f"{label} does not say what its {item.shape[2]} pages are: taking them as slices. "
            f"Settle it with {_AXES_FLAG}: zyx for slices, cyx for channels or tyx for time points"
        )


def _paired(fixed: list[tuple[Any, float]], moving: list[tuple[Any, float]]) -> list[Pair[Any]]:
    """A lone image meets each of the other's channels. Weights count against the heaviest."""
    if len(fixed) != len(moving) and min(len(fixed), len(moving)) > 1:
        counts = f"{len(fixed)} fixed channels and {len(moving)} moving ones"
        raise InputError(f"{counts} are chosen: they must pair up", "use_channel")
    weights = [weight for _, weight in max(moving, fixed, key=len)]
    pairs = [
        Pair(fixed[n % len(fixed)][0], moving[n % len(moving)][0], weight / max(weights))
        for n, weight in enumerate(weights)
        if weight
    ]
    return sorted(pairs, key=lambda pair: -pair.weight)
