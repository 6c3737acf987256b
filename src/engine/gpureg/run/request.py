"""One request for a registration, whoever makes it, and the one place that checks and plans it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from gpureg.backends import Backend, DeviceError, select_backend
from gpureg.errors import InputError, collect_warnings, warn
from gpureg.geometry import Volume
from gpureg.geometry.grid import check_kernel_limit
from gpureg.methods.catalogue import METHOD_NAMES, find_method
from gpureg.problem.inputs import InputKind, Inputs
from gpureg.run.auto.recipes import Choice
from gpureg.run.auto.shapes import choices_for_shapes
from gpureg.run.job import Job, blaming, inputs_of, start_of
from gpureg.run.memory import check_memory
from gpureg.run.preset import Preset
from gpureg.transforms.transform import Transform

AUTO = "auto"
USUAL_STAGES = "affine,flow"


@dataclass(frozen=True)
class Request:
    """What was asked for, with nothing filled in: `None` leaves a choice to `plan`.

    `stages` replace those of `preset`, and `settings` and `seed` go on top. `sources` are the paths
    that the job's things came from, and `warnings` are those from reading them.
    """

    job: Job[Any] = field(default_factory=Job)
    stages: str | tuple[str, ...] | None = None
    preset: Preset | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    seed: int | None = None
    backend: str | Backend = "auto"
    device: int | None = None
    threads: int | None = None
    sources: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    warns_of_verdict: bool = True

    def __post_init__(self) -> None:
        names = (self.stages,) if isinstance(self.stages, str) else self.stages or ()
        if [name.strip().lower() for name in names] == [AUTO]:
            object.__setattr__(self, "stages", None)

    @property
    def is_automatic(self) -> bool:
        """Whether neither stages nor a preset were chosen."""
        return self.stages is None and self.preset is None


@dataclass(frozen=True)
class Plan:
    """A request that has been checked. Its `preset` stands, unless the run `surveys` the pair."""

    request: Request
    inputs: Inputs
    preset: Preset
    init: Transform | None
    backend: Backend
    warnings: tuple[str, ...]

    @property
    def surveys(self) -> bool:
        """Parameters belong to stages, so whoever sets one gets the usual ones."""
        is_open = self.request.is_automatic and not self.request.settings
        return is_open and self.preset.stages == Preset.of(USUAL_STAGES).stages

    @property
    def choices(self) -> tuple[str, ...]:
        """Why it has these stages, if nobody chose them and there is no survey."""
        return _default(self.inputs).lines if self.request.is_automatic else ()


def plan(request: Request) -> Plan:
    """Raises `InputError` or `BackendError` for a request that cannot be run."""
    with collect_warnings(list(request.warnings)) as warnings:
        request.job.converted(_check_size)
        inputs = inputs_of(request.job, request.sources)
        preset = preset_of(request, inputs)
        _check_reading(inputs, preset, bool(request.job.landmark_start))
        init = start_of(request.job, inputs)
        backend = select_backend(request.backend, request.device)
        try:
            check_memory(inputs, preset, backend)
        except DeviceError as error:
            backend = fall_back(request, error)
            check_memory(inputs, preset, backend)
    return Plan(request, inputs, preset, init, backend, tuple(warnings))


def preset_of(request: Request, inputs: Inputs | None = None) -> Preset:
    """The stages and values that a request comes to; without `inputs`, for two plain images."""
    if request.is_automatic:
        preset = default_preset(inputs)
    elif request.preset is None:
        preset = Preset.of(request.stages or ())
    elif request.stages is None:
        preset = request.preset
    else:
        preset = request.preset.with_stages(request.stages)
    preset = preset.without_decisions().with_settings(request.settings)
    return preset if request.seed is None else replace(preset, seed=request.seed)


def default_preset(inputs: Inputs | None) -> Preset:
    """What runs when neither stages nor a preset were chosen, unless a survey finds better."""
    return _default(inputs).preset


def _default(inputs: Inputs | None) -> Choice:
    if inputs is not None and (inputs.images is None or inputs.shape_pairs):
        return choices_for_shapes(inputs)
    if inputs is not None and any(pair.weight for pair in inputs.channels):
        line = "There are several channels, so affine matches all and currents deforms."
        return Choice(Preset.of("affine,currents"), (line,))
    return Choice(Preset.of(USUAL_STAGES), ())


def fall_back(request: Request, error: DeviceError) -> Backend:
    """The CPU, with a warning, if the GPU was not asked for by name; otherwise `error` stands."""
    if request.backend != "auto":
        raise error
    warn(f"finishing on the CPU, because {error.cause}")
    return Backend("cpu", error.cause)


def _check_size(thing: object, field: str, side: str) -> None:
    """Before anything reads a lazy image."""
    if isinstance(thing, Volume):
        with blaming(side if field == "main" else field):
            check_kernel_limit(thing.grid, thing.name or f"the {side} image")


def _check_reading(inputs: Inputs, preset: Preset, starts_from_landmarks: bool) -> None:
    """Every stage must have something to read, and every input a stage that reads it."""
    reads = {stage.method: find_method(stage.method).reads for stage in preset.stages}
    for name, kinds in reads.items():
        if not kinds & inputs.kinds:
            readers = _readers("shapes")
            raise InputError(f"{name} needs images; shapes alone can use {readers}", "stages")
    read = frozenset().union(*reads.values(), ["landmarks"] * starts_from_landmarks)
    for kind in sorted(inputs.kinds - read):
        if (names := _names_of(kind, inputs)) is None:
            continue
        advice = f"add {_readers(kind)} to the stages, or " if _readers(kind) else ""
        advice += "give them a weight of 0" if kind in ("channels", "shapes") else "leave them out"
        named = f" ({', '.join(names)})" if names else ""
        raise InputError(
            f"the {kind}{named} would be ignored by {', '.join(reads)}: {advice}", kind
        )


def _names_of(kind: InputKind, inputs: Inputs) -> list[str] | None:
    """`None` if no pair of this kind has any weight: such pairs are only carried along."""
    items: list[Any] = [inputs.fixed_mask, inputs.moving_mask]
    if kind != "masks":
        given = getattr(inputs, kind)
        pairs = given if isinstance(given, tuple) else (given,)
        items = [item for pair in pairs if pair.weight for item in (pair.fixed, pair.moving)]
    return [item.name for item in items if item is not None and item.name] if items else None


def _readers(kind: InputKind) -> str:
    names = [name for name in METHOD_NAMES if kind in find_method(name).reads]
    return " or ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))
