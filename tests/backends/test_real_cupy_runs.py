"""Whole runs through the CUDA path, with real CuPy checking every call."""

from unittest.mock import patch

import numpy as np
import pytest

import gpureg
import phantoms
import shape_phantoms
from gpureg.backends.checks import all_cases, disagreement
from gpureg.backends.cuda import launcher
from gpureg.backends.selection import forget_verdicts
from gpureg.cli import main
from gpureg.cli.trials import brief_settings
from gpureg.methods.catalogue import METHOD_NAMES, find_method
from gpureg.run.preset_files import builtin_presets, load_preset
from gpureg.transforms.measures import jacobian
from mock_cuda import driver
from mock_cuda.mirror import mirrored_backend

pytestmark = pytest.mark.real_cupy

SOLID = phantoms.centred_grid((12, 13, 10), 6.5)
FLAT = phantoms.centred_grid((26, 30), 3.0)


def choices():
    """Each stage with each value of each switch, but for stages that share their settings."""
    stages = {find_method(stage).settings: stage for stage in METHOD_NAMES}
    for settings, stage in stages.items():
        for name, declared in settings.parameters().items():
            values = (False, True) if declared.type is bool else declared.choices
            yield from ((stage, name, value) for value in values if value != declared.default)


def other_inputs(stage, pair):
    """All that the stage can read besides the images."""
    points = np.random.default_rng(0).uniform(-15, 15, (8, 3))
    surface, curves = shape_phantoms.potato(60), shape_phantoms.bundle(3)
    shapes = [(shape.moved_to(shape.vertices + 1), shape) for shape in (surface, curves)]
    every = {"landmarks": (points, phantoms.wave(points)), "channels": [pair], "shapes": shapes}
    return {kind: every[kind] for kind in find_method(stage).reads - {"images"}}


def run(stages, pair, settings=None, **options):
    """Register, and take the viewer's previews on the way."""

    def preview(progress):
        for rough in False, True:
            assert np.isfinite(registration.current_map.snapshot(rough).map_points(centre)).all()

    centre, launches = np.zeros((1, 3)), driver.counts["launch"]
    settings = brief_settings(stages) | (settings or {})
    options = options if "preset" in options else options | {"stages": stages}
    # The host is slow at each block's barriers, and the kernels' own cases have the real grids.
    with mirrored_backend() as backend, patch.object(launcher, "_MAX_BLOCKS", 2):
        registration = gpureg.prepare(
            *pair, settings=settings, backend=backend, on_progress=preview, **options
        )
        result = registration.run()
    assert result.backend.name == "cuda"
    assert result.history
    assert driver.counts["launch"] > launches
    return result


@pytest.mark.parametrize("case", all_cases())
def test_a_kernel(case):
    with mirrored_backend() as backend:
        assert disagreement(all_cases()[case], backend) is None


@pytest.mark.parametrize("stage", METHOD_NAMES)
def test_a_stage_and_what_is_done_with_its_result(stage):
    fixed, moving = phantoms.pair(grid=SOLID)
    found = run([stage], (fixed, moving)).transform
    labels = moving.with_data((moving.data // 50).astype(np.int16))
    with mirrored_backend() as backend:
        for transform in found, found.inverse():
            for image, options in (
                (moving, {"modulate": True}),
                (moving, {"interpolation": "cubic"}),
                (labels, {"labels": True}),
            ):
                carried = transform.apply(image, backend=backend, **options)
                expected = transform.apply(image, backend="cpu", **options)
                assert np.isclose(carried.data, expected.data, atol=0.5).mean() > 0.99
            growth = jacobian(transform.map, SOLID, backend)
            assert np.isclose(growth, transform.jacobian().data, atol=0.01).mean() > 0.99


@pytest.mark.parametrize("stage", METHOD_NAMES)
def test_a_stage_after_others_with_masks_and_another_contrast(stage):
    pair = fixed, moving = phantoms.pair(grid=SOLID, contrast=phantoms.other_contrast)
    masks = {"fixed_mask": fixed.data > 5, "moving_mask": moving.data > 5}
    before = ["rigid"] if find_method(stage).is_linear(find_method(stage).settings()) else ["flow"]
    run([*before, stage], pair, **masks)


@pytest.mark.parametrize("stage", METHOD_NAMES)
def test_a_stage_in_2d(stage):
    run([stage], phantoms.pair(grid=FLAT))


@pytest.mark.parametrize("stage", [s for s in METHOD_NAMES if find_method(s).reads != {"images"}])
def test_a_stage_with_landmarks_channels_or_shapes(stage):
    pair = phantoms.pair(grid=SOLID)
    run([stage], pair, **other_inputs(stage, pair))


@pytest.mark.parametrize(("stage", "name", "value"), list(choices()))
def test_a_metric_or_another_choice(stage, name, value):
    pair = phantoms.pair(grid=SOLID)
    if value == "kappa":
        pair = [image.with_data(np.float32(image.data > 50)) for image in pair]
    others = other_inputs(stage, pair)
    if name == "symmetric":  # which refuses landmarks
        del others["landmarks"]
    run([stage], pair, {f"1.{name}": value}, **others)


@pytest.mark.parametrize("preset", builtin_presets())
def test_a_preset(preset):
    stages = [stage.method for stage in load_preset(preset).stages]
    run(stages, phantoms.pair(grid=FLAT if preset == "2d" else SOLID), preset=preset)


def test_the_command_line_chooses_the_card_and_writes_its_results(tmp_path):
    files = [str(tmp_path / name) for name in ("fixed.nii", "moving.nii")]
    for image, file in zip(phantoms.pair(grid=SOLID), files, strict=True):
        gpureg.write(image, file)
    brief = [f"--set={stage}.iterations=2x2" for stage in ("affine", "flow")]
    with mirrored_backend(), pytest.raises(SystemExit) as ended:
        main(["register", *files, "-o", str(tmp_path / "out"), *brief])
    forget_verdicts()
    assert ended.value.code == 0
    assert "card 0 passed the self-check" in (tmp_path / "out" / "report.json").read_text()


def test_nvrtc_compiles_what_cupy_generated():
    """For the default, and for every test before this one. Our own files have their own test."""
    run(["affine", "flow"], phantoms.pair(grid=SOLID))
    generated = [source for source in driver.sources if "FOR_EACH" not in source]
    assert generated
    for source in generated:
        driver.sources[source]()
