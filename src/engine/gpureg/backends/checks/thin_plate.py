"""Cases for thin-plate splines."""

from typing import Any

import numpy as np
from numpy.random import Generator

from gpureg.backends.backend import Backend
from gpureg.backends.checks.inputs import MATRIX, SHAPE, points_round


def thin_plate(backend: Backend, rng: Generator) -> list[Any]:
    results = []
    for flat in False, True:
        frame = np.diag([0.05 * (not flat), 0.05, 0.05, 1])
        centres = frame[:3, :3] @ rng.uniform(0, SHAPE, (9, 3)).T
        table = backend.asarray(np.vstack([centres, rng.normal(0, 0.4, (3, 9))]), np.float64)
        forward, backward = points_round(backend, rng, SHAPE), points_round(backend, rng, SHAPE)
        backend.thin_plate.bend(table, frame, MATRIX, flat, forward)
        backend.thin_plate.unbend(table, frame, MATRIX, flat, 1e-4, backward)
        results += [forward, backward]
    return results


CASES = [thin_plate]
