import pytest

import gpureg
import phantoms
from gpureg import InputError
from gpureg.errors import collect_warnings
from gpureg.run.preset_files import load_preset

BSPLINE = """
// Shamonin's setting, shortened
(Transform "BSplineTransform")
(Metric "AdvancedNormalizedCorrelation")  // within one modality
(Optimizer "AdaptiveStochasticGradientDescent")
(FixedImagePyramid "FixedSmoothingImagePyramid")
(NumberOfResolutions 2)
(MaximumNumberOfIterations 40 60)
(NumberOfSpatialSamples 3000)
(FinalGridSpacingInPhysicalUnits 14.0 14.0 14.0)
(GridSpacingSchedule 2.0 1.0)
(ImagePyramidSchedule 4 4 2 1 1 1)
(ErodeMask "true")
(UseDirectionCosines "true")
(ResultImageFormat "mhd")
(RandomSeed 7)
"""
AFFINE = """
Transform = "AffineTransform"
Metric = "AdvancedMattesMutualInformation"
MaximumNumberOfIterations = 30
NewSamplesEveryIteration = true
"""


def _load(folder, text):
    (folder / "p.txt").write_text(text)
    with collect_warnings() as warnings:
        return load_preset(folder / "p.txt"), warnings


def test_keys_become_settings_and_the_rest_are_listed(tmp_path):
    preset, warnings = _load(tmp_path, BSPLINE)
    expected = {
        "transform": "bspline",
        "metric": "correlation",
        "pyramid": "smooth",
        "iterations": (40, 60),
        "samples": 3000,
        "spacing": 14,
        "bending_weight": 0,
    }
    assert dict(preset.stages[0].settings).items() >= expected.items() and preset.seed == 7
    assert warnings == [
        "ignoring these keys of p.txt: ErodeMask, ImagePyramidSchedule, ResultImageFormat"
    ]


def test_toml_and_elastixs_defaults(tmp_path):
    preset, warnings = _load(tmp_path, AFFINE)
    settings = preset.stages[0].settings
    assert (settings.transform, settings.iterations, settings.samples) == (
        "affine",
        (30,) * 3,
        5000,
    )
    assert not warnings


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("BSplineTransform", "SplineKernelTransform", "Transform must be one of"),
        ("AdvancedNormalizedCorrelation", "PatternIntensity", "Metric must be one of"),
        ("Resolutions 2", "Resolutions 1e9", "from 1 to 8"),
        ("(RandomSeed 7)", "(RandomSeed 7", "line 16"),
        ("(RandomSeed 7)", "(TransformParameters 1 2)", "--init"),
    ],
)
def test_refusals(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"p\.txt.*{message}"):
        _load(tmp_path, BSPLINE.replace(old, new))


def test_elastixs_own_examples(data):
    found = {
        file.stem: load_preset(file).stages[0].settings.transform
        for file in (data / "formats/transforms/elastix").glob("parameters*")
    }
    assert len(found) == 6
    for name, transform in found.items():
        assert transform in name.lower().replace("euler", "rigid")


def test_two_files_register_a_pair(tmp_path):
    (tmp_path / "a.toml").write_text(AFFINE)
    (tmp_path / "b.txt").write_text(BSPLINE)
    fixed, moving = phantoms.pair()
    preset = f"{tmp_path / 'a.toml'},{tmp_path / 'b.txt'}"
    result = gpureg.register(fixed, moving, preset=preset, settings={"2.iterations": (150, 150)})
    assert [stage.settings.transform for stage in result.preset.stages] == ["affine", "bspline"]
    assert phantoms.mean_error(result.transform, phantoms.wave, fixed) < 0.8
    assert any("ErodeMask" in warning for warning in result.report["warnings"])
