"""The real transformix applies our exports, and we apply what the real elastix writes."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

import format_cases as cases
import gpureg
from benchmarks.peer_environments import python_for

pytestmark = pytest.mark.peers

OURS = [(name, kind, ".txt") for name in cases.AXES for kind in cases.KINDS]
OURS += [("oblique", kind, ".toml") for kind in cases.KINDS]

_CHAIN = [("rigid", {}), ("affine", {}), ("bspline", {})]
_SIMILARITY = [("translation", {}), ("rigid", {"Transform": "SimilarityTransform"})]
_ADD = {"HowToCombineTransforms": "Add"}
_FIRST_ORDER = {
    "BSplineTransformSplineOrder": "1",
    "Metric": "AdvancedMattesMutualInformation",
    "Registration": "MultiResolutionRegistration",
}
THEIRS = {
    **{f"chain-{name}": (name, _CHAIN) for name in cases.AXES},
    "similarity": ("oblique", _SIMILARITY),
    "similarity-2D": ("2D", _SIMILARITY),
    "zyx": ("LAS", [("rigid", {"ComputeZYX": "true"})]),
    "added": ("oblique", [("affine", {}), ("translation", _ADD), ("bspline", _ADD)]),
    "linear-spline": (
        "oblique",
        [("affine", {}), ("bspline", _FIRST_ORDER)],
    ),
    "toml": ("permuted", [(s, {"OutputTransformParameterFileFormat": "TOML"}) for s, _ in _CHAIN]),
}


def _job(folder, name, transform_name, on_voxels=False):
    folder.mkdir()
    fixed, moving = cases.images(name)
    gpureg.write(fixed, folder / "fixed.nii")
    gpureg.write(moving, folder / "moving.nii")
    gpureg.write(gpureg.Points(cases.probes(fixed.grid, 60, on_voxels)), folder / "points.txt")
    files = {"fixed": "fixed.nii", "moving": "moving.nii", "points": "points.txt"}
    return {
        key: str(folder / file) for key, file in (files | {"transform": transform_name}).items()
    }


@pytest.fixture(scope="module")
def jobs(tmp_path_factory):
    root, jobs = tmp_path_factory.mktemp("elastix"), {}
    for case in OURS:
        name, kind, ending = case
        job = jobs[case] = _job(root / f"{name} {kind} {ending[1:]}", name, f"ours{ending}")
        gpureg.export_transform(cases.transform(name, kind), job["transform"], "elastix")
    for case, (name, stages) in THEIRS.items():
        last = f"TransformParameters.{len(stages) - 1}.{'toml' if case == 'toml' else 'txt'}"
        jobs[case] = _job(root / case, name, last) | {"stages": stages}
    (root / "jobs.json").write_text(json.dumps(list(jobs.values())))
    script = Path(__file__).with_name("run_elastix.py")
    subprocess.run([python_for("elastix"), script, root / "jobs.json"], check=True, cwd=root)
    return jobs


def _assert_agrees_with_transformix(transform, job):
    folder = Path(job["transform"]).parent
    assert not (folder / "error.txt").exists(), (folder / "error.txt").read_text()
    points, theirs = (gpureg.read(f).vertices for f in (job["points"], folder / "outputpoints.txt"))
    assert cases.gap(points, theirs) > 0.5
    assert cases.gap(transform.map_points(points), theirs) < cases.TOLERANCE
    resampled = gpureg.read(folder / "resampled.nii")
    assert resampled.grid == transform.fixed_grid
    return resampled


@pytest.mark.parametrize("case", OURS, ids=" ".join)
def test_transformix_applies_our_export(jobs, case):
    transform = cases.transform(*case[:2])
    theirs = _assert_agrees_with_transformix(transform, jobs[case])
    ours = transform.apply(gpureg.read(jobs[case]["moving"]))
    np.testing.assert_allclose(theirs.data, ours.data, atol=0.05)


@pytest.mark.parametrize("case", THEIRS)
def test_we_apply_what_elastix_wrote(jobs, case):
    _assert_agrees_with_transformix(gpureg.load_transform(jobs[case]["transform"]), jobs[case])
