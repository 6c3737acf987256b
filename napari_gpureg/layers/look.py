"""How a registration is shown."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

COMPARISONS = {
    "blend": "Blend",
    "tinted": "Green and magenta",
    "checkerboard": "Checkerboard",
    "swipe": "Swipe",
    "flicker": "Flicker",
    "difference": "Difference",
    "edges": "Edges",
    "morph": "Morph",
    "fixed": "Fixed alone",
    "warped": "Warped alone",
    "moving": "Moving, as it was given",
}
COLOURINGS = {
    "": "None",
    "magnitude": "Magnitude",
    "jacobian": "Jacobian and folds",
    "offsets": "The verdict's map",
}
FIXED_COLOUR, MOVING_COLOUR = "#3ddc84", "#ff5ce1"


@dataclass(frozen=True)
class Look:
    """`amount`, from 0 to 1, is the swipe's place, the morph's time or the squares' size."""

    comparison: str = "blend"
    amount: float = 0.5
    modulate: bool = False
    colouring: str = ""
    grid: bool = True
    arrows: bool = False
    lattice: bool = False
    without_linear: bool = True
    labels: bool = True
    shapes: bool = True
    landmarks: bool = True
    side_by_side: bool = False

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> Self:
        """From a file: whatever is unknown or out of range keeps its default."""
        usual = asdict(cls())
        look = cls(**{k: table[k] for k, v in usual.items() if type(table.get(k)) is type(v)})
        if look.comparison not in COMPARISONS or look.colouring not in COLOURINGS:
            look = replace(look, comparison=usual["comparison"], colouring="")
        return look if 0 <= look.amount <= 1 else replace(look, amount=usual["amount"])
