"""Vectors and tensors as each format lays them out."""

from dataclasses import replace

import numpy as np

from gpureg.geometry import Volume
from gpureg.geometry.headers import Components


def restated(volume: Volume, wanted: Components) -> np.ndarray:
    """A volume's vectors or tensors, with their components in another order and on other axes."""
    given = volume.header.components
    assert given is not None
    if given.kind == "vector":  # those of a 2D image may have no third component
        wanted = replace(wanted, entries=given.entries)
    turn = np.linalg.solve(wanted.axes_on(volume.grid), given.axes_on(volume.grid))
    if given.entries == wanted.entries and np.allclose(turn, np.eye(3)):
        return volume.data
    mixing = np.zeros((len(given.entries), len(wanted.entries)))
    for frame, entry in enumerate(given.entries):
        if not entry:
            mixing[frame] = [not other for other in wanted.entries]
            continue
        unit = np.zeros((3,) * len(entry))
        unit[entry] = 1
        if entry[::-1] not in given.entries:
            unit[entry[::-1]] = 1
        turned = turn @ unit if given.kind == "vector" else turn @ unit @ turn.T
        mixing[frame] = [turned[other] if other else 0 for other in wanted.entries]
    return volume.data @ mixing.astype(np.promote_types(volume.dtype, np.float32))
