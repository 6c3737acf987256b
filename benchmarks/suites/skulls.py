"""Skulls from random poses: whole, and with a quarter cut off."""

import numpy as np

import gpureg
from benchmarks.harness import Bench
from benchmarks.skull_cases import FIXED, OTHERS, Skull

POSES = 20
FAILURE = 0.5  # mm; a wrong pose gives several


def run(bench: Bench) -> None:
    fixed, rng = Skull.read(bench.data, FIXED), np.random.default_rng(0)
    rows, errors = [], dict[str, list[float]]()
    for case in "whole", "a quarter cut off":
        for name in OTHERS:
            skull, found, seconds = Skull.read(bench.data, name), [], []
            for pose in range(POSES):
                # The snout, the back, and then cuts in any direction.
                direction = (np.eye(3)[1], -np.eye(3)[1], *rng.normal(size=(2, 3)))[pose % 4]
                moving = (skull if case == "whole" else skull.cut(direction)).posed(rng)
                result = gpureg.register(fixed.mesh, moving.mesh, stages="affine,currents")
                found.append(moving.error(result.transform.map_points(fixed.landmarks)))
                seconds.append(result.seconds)
            errors.setdefault(case, []).extend(found)
            rows.append([name, case, np.mean(found), max(found), np.median(seconds)])
    header = ["Skull", "Case", "Mean landmark error mm", "Worst pose mm", "Seconds"]
    bench.table(f"Skulls against {FIXED}, from {POSES} random poses each", header, rows)
    for (case, found), most in zip(errors.items(), (0.22, 0.32), strict=True):
        bench.target(f"skulls, {case}: landmark error", float(np.mean(found)), at_most=most)
        bench.target(f"skulls, {case}: failures", sum(e > FAILURE for e in found), at_most=0)
