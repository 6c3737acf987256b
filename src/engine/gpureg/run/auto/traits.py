"""What kind of pair it is, measured once the two lie roughly on each other."""

from functools import cached_property
from typing import cast

import numpy as np

from gpureg.backends import Array, Backend
from gpureg.geometry.grid import voxel_measure
from gpureg.methods.starts.tilts import best_start
from gpureg.problem.background import foreground_size
from gpureg.problem.contrast import contrast_difference
from gpureg.problem.prepared import PreparedImage
from gpureg.problem.pyramid import ScaledImage
from gpureg.problem.views import paired_views, shared_grid
from gpureg.run.auto.footing import Footing, rehearsed
from gpureg.run.preset import Stage
from gpureg.terms.support import Support, support_of
from gpureg.transforms.affine import Affine

_ACROSS = {2: 128, 3: 56}
# An ellipsoid fills 0.52 of its box and an ellipse 0.79; a padded field of view fills nearly all.
_MOST_FILLED = {2: 0.85, 3: 0.56}


class Traits:
    """Each is measured only when it is asked for."""

    def __init__(self, footing: Footing) -> None:
        self._footing, self._images = footing, footing.problem.prepared[0].sides

    @cached_property
    def is_cut_out(self) -> bool:
        """Whether both show an organ alone, on a blank ground."""
        return all(map(_is_cut_out, self._images))

    @cached_property
    def is_bright_field(self) -> bool:
        """Whether both are brighter at their edges than within, as sections on glass are."""
        pictures = (image.volume.data.squeeze() for image in self._images)
        return all(np.median([*p[0], *p[-1], *p[:, 0], *p[:, -1]]) > p.mean() for p in pictures)

    @cached_property
    def slice_ratio(self) -> float:
        """How many times thicker the fixed image's slices are than its pixels."""
        grid = self._images[0].grid
        return float(grid.spacing[grid.extended].max() / grid.spacing[grid.extended].min())

    @cached_property
    def resolution_ratio(self) -> float:
        """How many times thicker one image's slices are than the other's."""
        thinner, thicker = sorted(i.grid.spacing[i.grid.extended].max() for i in self._images)
        return float(thicker / thinner)

    @cached_property
    def at_headers(self) -> Support:
        """The support before any correction."""
        problem = self._footing.problem
        return support_of(problem, problem.start)

    @cached_property
    def rigid_share(self) -> float:
        """The support of the best rigid start."""
        footing, problem = self._footing, self._footing.problem
        if footing.way != "nearby":
            return footing.merit
        support = best_start(problem, "rigid", True, np.random.default_rng(problem.seed)).support
        return support.share if support else 0.0

    @cached_property
    def gain_by_deforming(self) -> float:
        """How much deeper the cells' dip is after a search for motion than after a matrix."""
        problem, dips = self._footing.problem.started_at(self._footing.correction), []
        for method in "affine", "match":
            problem = problem.started_at(rehearsed(Stage.create(method), problem))
            dips.append(support_of(problem, problem.start).dip)
        return dips[1] - dips[0]

    @cached_property
    def worst_difference(self) -> float:
        """Between the images' values, as a share of their range, whatever their gain."""
        shared = Backend.to_host(self._shared) > 0.99
        own, other = (Backend.to_host(image.values)[shared] for image in self._views)
        design = np.column_stack([own, np.ones_like(own)])
        return float(abs(design @ np.linalg.lstsq(design, other)[0] - other).max(initial=0))

    @cached_property
    def contrast_difference(self) -> float:
        """From 0 for one contrast to 1 for two."""
        fixed, moving = self._views
        return contrast_difference(fixed, moving.values, self._shared)

    @cached_property
    def details(self) -> list[float]:
        """Of the blurrier image and of the sharper: how fine its texture is."""
        return sorted(_detail(image, self._shared) for image in self._views)

    @cached_property
    def _shared(self) -> Array:
        fixed, moving = (cast(Array, image.weight) for image in self._views)
        return fixed * moving

    @cached_property
    def _views(self) -> list[ScaledImage]:
        problem, whole = self._footing.problem, self._footing.whole
        across = _ACROSS[self._images[0].grid.ndim]
        grid = shared_grid(problem, Affine(whole.affine_part()), across)
        positions = whole.on(problem.backend).positions(grid, problem.backend)
        return paired_views(problem, grid, positions)


def _is_cut_out(image: PreparedImage) -> bool:
    if image.background is None:
        return False
    box = image.grid.crop(image.foreground_box)
    filled = foreground_size(image) / (box.size * voxel_measure(image.grid))
    return bool(filled < _MOST_FILLED[image.grid.ndim])


def _detail(image: ScaledImage, weight: Array) -> float:
    """The energy of one octave over that of the next, on voxels too coarse to hold much noise."""
    from scipy.ndimage import gaussian_filter

    values, weight = Backend.to_host(image.values), Backend.to_host(weight)
    fine, middle, coarse = (gaussian_filter(values, sigma) for sigma in (0.6, 1.2, 2.4))
    energies = [float((band**2 * weight).sum()) for band in (fine - middle, middle - coarse)]
    return energies[0] / max(energies[1], 1e-20)
