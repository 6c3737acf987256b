"""For two masks."""

from gpureg.backends import Array


class Kappa:
    """The overlap `2 sum(f m) / (sum(f f) + sum(m m))`, which for 0 and 1 is the Dice coefficient.

    With the squares, equal images are still the best match after they have been smoothed.
    """

    label = "kappa"
    faint_force = 1e-2

    def __init__(self, fixed: Array) -> None:
        self._fixed = fixed

    def evaluate(self, warped: Array, weight: Array | None, slope: Array) -> float:
        fixed, share = self._fixed, 1 if weight is None else weight
        count = warped.size if weight is None else float(weight.sum(dtype="float64"))
        sizes = float(((fixed * fixed + warped * warped) * share).sum(dtype="float64")) + 1e-9
        kappa = 2 * float((fixed * warped * share).sum(dtype="float64")) / sizes
        slope[...] = (fixed - kappa * warped) * share * (2 * count / sizes)
        return kappa
