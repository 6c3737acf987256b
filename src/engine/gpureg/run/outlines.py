"""A shape against an image. The image is given a shape of its own, and the stages match the two."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gpureg.anatomy.edges import edges_along
from gpureg.anatomy.surfaces import surface_of
from gpureg.errors import InputError
from gpureg.geometry import Curves, Mesh, Points, Shape, Volume
from gpureg.geometry.clouds import Cloud
from gpureg.problem.inputs import Inputs, Pair
from gpureg.problem.shape_checks import check_pair
from gpureg.quality.measures.distances import label_surfaces
from gpureg.transforms.transform import Transform

_SMOOTHING = 0.6  # voxels; it takes the stairs off a mask
_MOST_LABELS = 5000
_SOLID = 0.3


def against_image(
    main: Pair[Any],
    inputs_with: Callable[[Pair[Any]], Inputs],
    start_for: Callable[[Inputs], Transform | None],
) -> Inputs:
    """`main` is an image and a shape, either way round; `inputs_with` takes shapes in its place."""
    is_fixed = isinstance(main.fixed, Volume)
    image, shape = main.sides if is_fixed else main.sides[::-1]
    role, image = "fixed" if is_fixed else "moving", image.grey()
    if image.frame_count > 1:
        raise InputError(f"the {role} image {image.name} is a series: choose a frame", role)
    check_pair(1, shape, shape)
    kind = Curves if image.grid.ndim == 2 else Mesh
    is_label_map = _is_label_map(image.data)
    if not isinstance(shape, (kind, Points) if is_label_map else kind):
        raise InputError(
            f"{shape.name or 'the shape'} is {shape.noun}, but the edges of a {image.grid.ndim}D "
            f"image can only be matched with {kind.noun}{' or points' * is_label_map}",
            role,
        )
    outlined = Pair(image, None) if is_fixed else Pair(None, image)
    if start := start_for(replace(inputs_with(Pair(shape, shape)), outlined=outlined)):
        placed = start.apply(shape, inverse=not is_fixed)
    else:
        placed = shape
    if is_label_map:
        outline, what = _likeliest_label(image, placed)
    else:
        outline, what = edges_along(placed, image), "the edges"
    if isinstance(shape, Points):
        outline = Points(outline.vertices)
    outline = replace(outline, name=f"{what} of {image.name or 'the image'}")
    pair = Pair(outline, shape) if is_fixed else Pair(shape, outline)
    return replace(inputs_with(pair), outlined=outlined)


def _is_label_map(data: np.ndarray) -> bool:
    """Two values, or whole numbers most of which fill regions."""
    values = np.nan_to_num(data).ravel(order="K")
    marked = np.flatnonzero(values[:-1])
    marked = marked[:: len(marked) // 200_000 + 1]
    ids, which = np.unique(values[marked], return_inverse=True)
    if len(ids) <= 1:
        return True
    solid = np.bincount(which, values[marked] == values[marked + 1]) / np.bincount(which)
    return len(ids) < _MOST_LABELS and not (ids % 1).any() and bool(np.median(solid) > _SOLID)


def _likeliest_label(labels: Volume, shape: Shape) -> tuple[Shape, str]:
    """The outline of one label or of all: that which is most like `shape` in size and place."""
    data = np.nan_to_num(labels.data)
    if not (inside := data != 0).any():
        raise InputError(f"{labels.name or 'the mask'} is empty")
    surfaces = label_surfaces(data, labels.grid) if np.ptp(data[inside].astype(float)) else {}
    what, cloud = "the outline", Cloud.of(shape, 5000, np.random.default_rng(0))

    def unlikeness(points: np.ndarray) -> float:
        radii = [
            np.sqrt(np.linalg.eigvalsh(np.cov(p.T, bias=True)).clip(0))
            for p in (points, cloud.body)
        ]
        distance = float(np.linalg.norm(points.mean(axis=0) - cloud.centre))
        # From afar, only the size can tell.
        return float(np.linalg.norm(radii[0] - radii[1]) + 0.2 * min(distance, 2 * cloud.radius))

    if surfaces:
        best = min(surfaces, key=lambda label: unlikeness(surfaces[label]))
        what = "the outline of all labels"
        if unlikeness(surfaces[best]) < unlikeness(label_surfaces(inside, labels.grid)[1]):
            inside, what = data == best, f"the outline of label {best}"
    mask = labels.with_data(inside.astype(np.uint8))
    return surface_of(mask, sigma=_SMOOTHING), what
