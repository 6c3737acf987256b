"""A stage that makes decisions of every form, in the place of `flow`."""

from dataclasses import replace

import numpy as np

from gpureg.methods import flow
from gpureg.methods.method import Step
from gpureg.transforms.affine import Affine

LINES = [
    "flow: The image is large, so the pyramid has more levels. (iterations = 2x2x2x1)",
    "flow, level 1: It is <b>noisy</b>. (fluid_sigma = 2.5, radius = 3)",
    "flow, level 4: It is <b>noisy</b>. (fluid_sigma = 1.5, radius = 3)",
    "flow: It has ended.",
]
SETTINGS = {"flow.iterations": "2x1"}


def install(monkeypatch):
    monkeypatch.setattr(flow, "FLOW", replace(flow.FLOW, run=_decide))


def _decide(problem, controls):
    controls.add_levels(2)
    matrix = np.eye(4)
    for level in range(len(controls.schedule)):
        if level in (0, 3):
            sigma = np.float32(1.5 if level else 2.5)
            controls.decide("It is <b>noisy</b>.", level, fluid_sigma=sigma, radius=np.int64(3))
        for iteration in controls.iterations(level):
            matrix[0, 3] += controls.current().step
            done = controls.fraction_done(level, iteration, [1] * 4)
            yield Step(level, iteration, "shift", matrix[0, 3], done, Affine(matrix.copy()))
    controls.decide("It has ended.")
