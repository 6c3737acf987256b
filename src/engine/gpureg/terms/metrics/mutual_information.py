"""For images of different contrast or modality."""

from gpureg.backends import Array, Backend, Scalar


class MutualInformation:
    """In nats, from a Parzen-window joint histogram."""

    label = "mutual information"
    faint_force = 0.15

    def __init__(self, backend: Backend, fixed: Array, bins: int = 32) -> None:
        self._kernels, self._fixed, self._bins = backend.histogram, fixed, bins

    def evaluate(self, warped: Array, weight: Array | None, slope: Array) -> Scalar:
        return self._kernels.mutual_information(self._fixed, warped, weight, self._bins, slope)
