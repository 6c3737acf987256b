"""The launcher's checks, and the stand-in's strictness."""

import numpy as np
import pytest

import gpureg
import phantoms
from gpureg.backends.cuda.launcher import Kernels
from host_cuda.arrays import events


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda xp: (4, np.zeros((3, 4), "f4")), "device array"),
        (lambda xp: (4, xp.zeros((3, 4), "f8")), "must hold float"),
        (lambda xp: (4, xp.zeros((4, 3), "f4").T), "contiguous"),
        (lambda xp: (4.0, xp.zeros((3, 4), "f4")), "must be a long long"),
        (lambda xp: (4,), "takes 3 arguments"),
    ],
)
def test_wrong_arguments_never_reach_a_kernel(host_cuda, spoil, cause):
    with pytest.raises(TypeError, match=cause):
        Kernels("points").launch("transform", 4, np.eye(4), *spoil(host_cuda.xp))


def test_the_stand_in_is_as_strict_as_cupy(host_cuda):
    array = host_cuda.zeros(3)
    for mistake in (
        lambda: array + np.ones(3),
        lambda: np.ones(3) * array,
        lambda: np.asarray(array),
    ):
        with pytest.raises(TypeError):
            mistake()
    with pytest.raises(AttributeError):
        host_cuda.xp.nditer  # noqa: B018


@pytest.mark.parametrize(
    ("stage", "launches", "syncs"),
    [
        ("flow", 17, 2),
        ("affine", 4, 3),
        ("ffd", 20, 19),
        ("asgd", 11, 3),
        ("local-search", 12, 3),
        ("currents", 9, 2),
        ("transport", 175, 10),
    ],
)
def test_launches_and_syncs_in_an_iteration(host_cuda, stage, launches, syncs):
    """Line searches and solvers take longer in some iterations, hence the least."""
    counts = []

    def count(progress):
        counts.append((events["launch"], events["sync"]))

    images = phantoms.pair(grid=phantoms.centred_grid((16, 18, 16), 5.0))
    own = {"flow": {"step": 0.3}, "affine": {"step": 0.3, "start": "headers", "samples": 2000}}
    own |= {"ffd": {"spacing": 15}, "asgd": {"spacing": 15}}
    settings = {
        f"1.{key}": value for key, value in (own.get(stage, {}) | {"iterations": 6}).items()
    }
    gpureg.register(*images, stages=stage, settings=settings, backend=host_cuda, on_progress=count)
    assert np.diff(counts[:6], axis=0).min(axis=0).tolist() == [launches, syncs]
