"""Moving, turning and scaling the moving image by hand."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Layer

from gpureg.errors import InputError
from gpureg.geometry.affines import about, apply_affine, compose_affine, rotation
from gpureg.run.job import Job
from gpureg.transforms.affine import Affine
from gpureg.transforms.base import SpatialMap
from gpureg.transforms.chain import chain
from napari_gpureg.layers.items import placement_of
from napari_gpureg.live.pointer import Mark, Pointer
from napari_gpureg.live.presenter import Presenter
from napari_gpureg.tools.tool import Tool

GESTURES = ("move", "turn", "scale")
_PIVOT_COLOUR = "#ffd84d"
# Nearer to the pivot than this, a pixel would be a wild turn or scale.
_SHORTEST_ARM_PIXELS = 12


@dataclass(frozen=True)
class _Hold:
    at: Pointer
    gesture: str
    pivot: np.ndarray
    map: SpatialMap


class AlignTool(Tool):
    """A drag changes the job's nudge, so all that lives with the moving image goes with it.

    napari's own transform tool is turned into the same: what it does to the moving layer becomes a
    nudge, what it does to the fixed one the reverse, and the layer is put back.
    """

    def __init__(self, presenter: Presenter) -> None:
        super().__init__(presenter)
        self.gesture = "move"
        self._hold: _Hold | None = None
        self._mouse: Pointer | None = None
        self._homes: dict[Layer, tuple[np.ndarray, np.ndarray]] = {}
        self._before_transform: Job[Layer] | None = None
        self._is_transforming = False
        self.setup.chosen.connect(self._watch_layers)
        self.setup.moved.connect(self._note_home)

    def press(self, at: Pointer) -> bool:
        if self.session.is_active or self.display.map is None:
            return False
        gesture = "turn" if at.shift else "scale" if at.control else self.gesture
        self._hold = _Hold(at, gesture, self._pivot(at), self.display.map)
        return True

    def drag(self, at: Pointer) -> None:
        """Only the picture follows. The job hears of it on release."""
        hold, scene = self._hold, self.display.scene
        if hold is not None and scene is not None:
            self._mouse = at
            self.display.show(scene.job, chain(Affine(_motion(hold, at)).inverse(), hold.map))

    def release(self, at: Pointer) -> None:
        if (hold := self._hold) is not None and (at.point != hold.at.point).any():
            self._move(self._choices_on_show(), _motion(hold, at))
        else:
            self.presenter.show_run(self.presenter.run)
        self._hold = self._mouse = None
        self.changed.emit()

    def marks(self) -> Iterator[Mark]:
        if (hold := self._hold) is not None and self._mouse and hold.gesture != "move":
            yield Mark(hold.pivot[np.newaxis], _PIVOT_COLOUR, "ring")
            yield Mark(np.array([hold.pivot, self._mouse.point]), _PIVOT_COLOUR, "line", faint=True)

    def _choices_on_show(self) -> Job[Layer]:
        """The choices that begin at what is on show."""
        run, choices = self.presenter.run, self.setup.choices
        return choices if run is None else choices.starting_at(run.result().transform)

    def close(self) -> None:
        self._watch([])

    def _move(self, choices: Job[Layer], motion: np.ndarray) -> None:
        try:
            nudge = choices.nudge.followed_by(motion, self.grid)
        except InputError:
            return  # A handle is passing through no size at all.
        self.setup.choose(replace(choices, nudge=nudge))

    def _pivot(self, at: Pointer) -> np.ndarray:
        """The moving image's centre, on the slice."""
        assert self.setup.start is not None and self.display.map is not None
        back = np.linalg.inv(self.display.map.affine_part())
        centre = apply_affine(back, self.setup.start.grids.moving.centre)
        return centre - at.normal * (at.normal @ (centre - at.point))

    def _watch_layers(self) -> None:
        self._watch([layer for layer in self.setup.choices.main.sides if layer is not None])

    def _watch(self, layers: list[Layer]) -> None:
        for layer in self._homes.keys() - set(layers):
            layer.events.affine.disconnect(self._follow_layer)
            layer.mouse_drag_callbacks.remove(self._follow_drag)
            del self._homes[layer]
        for layer in set(layers) - self._homes.keys():
            layer.events.affine.connect(self._follow_layer)
            layer.mouse_drag_callbacks.append(self._follow_drag)
            self._homes[layer] = layer.affine.affine_matrix.copy(), placement_of(layer)

    def _note_home(self, layer: Layer) -> None:
        if layer in self._homes and not self._is_transforming:
            self._homes[layer] = layer.affine.affine_matrix.copy(), placement_of(layer)

    def _follow_drag(self, layer: Layer, event: Any) -> Iterator[None]:
        """napari works out each step from where the drag began, so the layer waits for its end."""
        if layer.mode != "transform":
            return
        self._is_transforming = True
        yield
        while event.type == "mouse_move":
            yield
        self._is_transforming = False
        self._put_back(layer)

    def _follow_layer(self, event: Any) -> None:
        layer = next(each for each in self._homes if each == event.source)
        if self.setup.start is None:
            self._note_home(layer)
            self.setup.reread(layer)
            return
        if not self.session.is_active:
            before = self._before_transform = self._before_transform or self._choices_on_show()
            motion = placement_of(layer) @ np.linalg.inv(self._homes[layer][1])
            is_fixed = layer == before.main.fixed
            self._move(before, np.linalg.inv(motion) if is_fixed else motion)
        if not self._is_transforming:
            self._put_back(layer)

    def _put_back(self, layer: Layer) -> None:
        self._before_transform = None
        with layer.events.affine.blocker(self._follow_layer):
            layer.affine = self._homes[layer][0]


def _motion(hold: _Hold, to: Pointer) -> np.ndarray:
    """What the drag so far does, as a matrix in fixed space."""
    if hold.gesture == "move":
        return compose_affine(offset=to.point - hold.at.point)
    first, last, normal = hold.at.point - hold.pivot, to.point - hold.pivot, hold.at.normal
    if hold.gesture == "turn":
        angle = np.arctan2(normal @ np.cross(first, last), first @ last)
        return about(hold.pivot, rotation(normal * angle))
    arms = np.maximum(np.linalg.norm([first, last], axis=1), _SHORTEST_ARM_PIXELS * to.pixel)
    return about(hold.pivot, np.eye(3) * arms[1] / arms[0])
