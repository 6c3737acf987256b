import numpy as np
import pytest

import gpureg
import phantoms


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    """A folder with two images, their labels and landmarks, and the `result` of a tuned run."""
    folder = tmp_path_factory.mktemp("scans")
    points = np.random.default_rng(0).uniform(-12, 12, (6, 3))
    for role, image in zip(("fixed", "moving"), phantoms.pair(), strict=True):
        labels = np.digitize(image.data, (30, 100)).astype(np.uint8)
        gpureg.write(image, folder / f"{role}.nii")
        gpureg.write(image.with_data(labels), folder / f"{role}_labels.nii")
        gpureg.write(gpureg.Points(points), folder / f"{role}.csv")
        points = phantoms.wave(points)

    def tune(progress):
        if progress.position == (1, 1, 2):
            run.set("flow.step", 0.37)

    run = gpureg.prepare(
        folder / "fixed.nii", folder / "moving.nii", settings={"flow.iterations": "10x20"},
        on_progress=tune,
    )  # fmt: skip
    run.run().save(folder / "result")
    return folder
