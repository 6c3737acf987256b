"""The launcher's checks, and the stand-in's strictness."""

import numpy as np
import pytest

from gpureg.backends.cuda.launcher import Kernels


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
