"""The stages for inputs that have shapes, when none were asked for."""

from gpureg.problem.inputs import Inputs
from gpureg.run.auto.recipes import Choice
from gpureg.run.preset import Preset

# Fewer points are met exactly by an affine map, whether they belong together or not.
_FEWEST_FOR_AFFINE = 30


def choices_for_shapes(inputs: Inputs) -> Choice:
    """With the reasons, in plain lines."""
    if inputs.images is not None:
        reason = "There are shapes beside the images, so affine matches both and currents deforms."
        return Choice(Preset.of("affine,currents"), (reason,))
    first = inputs.shapes[0]
    reasons = [
        f"The {role} image stands as {getattr(first, role).name}."
        for role in ("fixed", "moving")
        if getattr(inputs.outlined, role) is not None
    ]
    sides = zip(*(pair.sides for pair in inputs.shapes), strict=True)
    fewest = min(sum(len(shape.vertices) for shape in side) for side in sides)
    if fewest < _FEWEST_FOR_AFFINE:
        linear, why = "similarity", f"With only {fewest} vertices, similarity finds the pose"
    else:
        linear, why = "affine", "For shapes, affine finds the pose and the overlap"
    reasons.append(f"{why}, and currents deforms what has a partner.")
    return Choice(Preset.of(f"{linear},currents"), tuple(reasons))
