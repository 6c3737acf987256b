"""For one subject in one contrast, where bright must meet bright."""

import numpy as np

from gpureg.backends import Array, Backend, Scalar


class WindowedCorrelation:
    """Signed correlation in Gaussian windows of `sigmas` voxels, with `epsilon` in variances."""

    label = "local correlation"
    faint_force = 0.09

    def __init__(self, backend: Backend, fixed: Array, sigmas: np.ndarray, epsilon: float) -> None:
        self._backend, self._fixed, self._sigmas, self._epsilon = backend, fixed, sigmas, epsilon
        self._own, self._means, self._spare = (backend.empty((3, *fixed.shape)) for _ in range(3))
        backend.elastic.products(fixed, fixed, self._spare)
        backend.filters.gaussian(self._spare, sigmas, self._own)

    def evaluate(self, warped: Array, weight: Array, slope: Array) -> Scalar:
        kernels, smooth = self._backend.elastic, self._backend.filters.gaussian
        kernels.products(self._fixed, warped, self._spare)
        smooth(self._spare, self._sigmas, self._means)
        summed = kernels.fit_windows(self._own, self._means, weight, self._epsilon)
        smooth(self._means, self._sigmas, self._spare)
        kernels.window_slope(self._fixed, warped, self._spare, slope)
        return summed
