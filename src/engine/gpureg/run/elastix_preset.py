"""An elastix parameter file as a preset: one `asgd` stage, and a list of what was ignored."""

from typing import Any

import numpy as np

from gpureg.errors import InputError, warn
from gpureg.io.text import shown
from gpureg.io.transforms.elastix_parameters import Parameters, parse
from gpureg.run.preset import Preset, Stage

_TRANSFORMS = {
    "TranslationTransform": "translation",
    "EulerTransform": "rigid",
    "SimilarityTransform": "similarity",
    "AffineTransform": "affine",
    "BSplineTransform": "bspline",
    "RecursiveBSplineTransform": "bspline",
}
_METRICS = {
    "AdvancedMattesMutualInformation": "mi",
    "AdvancedNormalizedCorrelation": "correlation",
    "AdvancedMeanSquares": "squared-difference",
    "AdvancedKappaStatistic": "kappa",
}
_BENDING = "TransformBendingEnergyPenalty"
_PYRAMIDS = {
    "Recursive": "resample",
    "Generic": "resample",
    "Smoothing": "smooth",
    "Shrinking": "shrink",
}

_AS_WE_DO = {
    "Registration": {"MultiResolutionRegistration", "MultiMetricMultiResolutionRegistration"},
    "Optimizer": {"AdaptiveStochasticGradientDescent"},
    "ImageSampler": {"Random", "RandomCoordinate", "RandomSparseMask"},
    "Interpolator": {"LinearInterpolator", "BSplineInterpolator"},
    "BSplineInterpolationOrder": {"1"},
    "BSplineTransformSplineOrder": {"3"},
    "HowToCombineTransforms": {"Compose"},
    "NewSamplesEveryIteration": {"true"},
    "AutomaticParameterEstimation": {"true"},
    "AutomaticScalesEstimation": {"true"},
    "AutomaticTransformInitialization": {"true"},
    "UseAdaptiveStepSizes": {"true"},
    "UseDirectionCosines": {"true"},
    "UseRandomSampleRegion": {"false"},
    "ErodeMask": {"false"},
    "FixedImageDimension": {"2", "3"},
    "MovingImageDimension": {"2", "3"},
    "FixedInternalImagePixelType": {"float"},
    "MovingInternalImagePixelType": {"float"},
}
"""Keys that need no setting, as long as they ask for what `asgd` does anyway."""

_SCHEDULES = (
    "GridSpacingSchedule",
    "ImagePyramidSchedule",
    "FixedImagePyramidSchedule",
    "MovingImagePyramidSchedule",
)
_MOST_LEVELS = 8


def preset_from_elastix(text: str, name: str) -> Preset:
    """Where the file is silent, elastix's defaults apply."""
    parameters = parse(text)
    if "TransformParameters" in parameters:
        raise InputError("it is a transform that elastix found: give it to --init")
    levels = parameters.numbers("NumberOfResolutions", 1, 3)[0]
    if levels not in range(1, _MOST_LEVELS + 1):
        raise InputError(f"NumberOfResolutions must be from 1 to {_MOST_LEVELS}, not {levels:g}")
    settings = _choices(parameters) | _amounts(parameters, int(levels))
    seed = int(parameters.numbers("RandomSeed", 1, 0)[0])
    preset = Preset((Stage.create("asgd", settings),), seed, description=f"From {name}")
    if ignored := _ignored(parameters, int(levels)):
        warn(f"ignoring these keys of {name}: {', '.join(ignored)}")
    return preset


def _choices(parameters: Parameters) -> dict[str, Any]:
    metrics = parameters.words("Metric")
    first, *others = [metric for metric in metrics if metric != _BENDING] or [""]
    settings: dict[str, Any] = {
        "transform": _chosen("Transform", parameters.word("Transform"), _TRANSFORMS),
        "metric": _chosen("Metric", first, _METRICS),
    }
    if others:
        warn(f"using the metric {first} alone, without {', '.join(map(shown, others))}")
    if _BENDING not in metrics:
        settings["bending_weight"] = 0
    # One kind of pyramid serves both images, and the fixed one's comes last to win.
    for role in "Moving", "Fixed":
        key = f"{role}ImagePyramid"
        kind = parameters.word(key).removeprefix(role).removesuffix("ImagePyramid")
        if kind not in _PYRAMIDS:
            parameters.used.discard(key)
        elif settings.setdefault("pyramid", _PYRAMIDS[kind]) != _PYRAMIDS[kind]:
            settings["pyramid"] = _PYRAMIDS[kind]
            parameters.used.discard("MovingImagePyramid")
    return settings


def _amounts(parameters: Parameters, levels: int) -> dict[str, Any]:
    def by_level(key: str, default: int) -> list[float]:
        """elastix uses the first value for each level that has none of its own."""
        values = parameters.numbers(key, default=default).tolist()
        return [*values, *values[:1] * levels][:levels]

    settings = {
        "iterations": by_level("MaximumNumberOfIterations", 500),
        "samples": by_level("NumberOfSpatialSamples", 5000)[-1],
        "bins": by_level("NumberOfHistogramBins", 32)[-1],
    }
    if "FinalGridSpacingInPhysicalUnits" in parameters:
        spacings = parameters.numbers("FinalGridSpacingInPhysicalUnits")
        settings["spacing"] = float(spacings.min())
        if np.ptp(spacings):
            warn(f"using a grid spacing of {spacings.min():g} mm along every axis")
    return settings


def _chosen(key: str, value: str, choices: dict[str, str]) -> str:
    if value not in choices:
        raise InputError(f"its {key} must be one of {', '.join(choices)}, not {shown(value)}")
    return choices[value]


def _ignored(parameters: Parameters, levels: int) -> list[str]:
    unused = [key for key in parameters if key not in parameters.used]
    halving = 2.0 ** np.arange(levels)[::-1]

    def is_met(key: str) -> bool:
        if key in _SCHEDULES:
            factors = parameters.numbers(key)
            return np.array_equal(factors, np.repeat(halving, len(factors) // levels))
        return key in _AS_WE_DO and _AS_WE_DO[key].issuperset(parameters.words(key))

    return sorted(key for key in unused if not is_met(key))
