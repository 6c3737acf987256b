"""Presets as TOML, and those that ship with the package."""

import re
import tomllib
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import tomli_w

from gpureg.errors import InputError
from gpureg.io.files import PathLike, check_version, reading, writing
from gpureg.io.limits import MAX_PRESET_BYTES
from gpureg.io.text import read_text
from gpureg.io.transforms.elastix_parameters import is_elastix
from gpureg.methods.method import Decision
from gpureg.run.elastix_preset import preset_from_elastix
from gpureg.run.preset import Change, Position, Preset, Stage

VERSION = 2
_STAGES = re.compile(r"^(\[\[stages|stages *=)", re.MULTILINE)
_PACKAGE = Path(__file__).parents[1]


def builtin_presets() -> dict[str, Path]:
    # A wheel holds the presets inside the package; a checkout holds them beside the source.
    packaged = _PACKAGE / "presets"
    folder = packaged if packaged.is_dir() else _PACKAGE.parents[2] / "resources" / "presets"
    return {file.stem: file for file in sorted(folder.glob("*.toml"))}


def load_preset(source: PathLike) -> Preset:
    """A preset by its name, or from a file of ours or of elastix. With commas, several in turn."""
    builtin = builtin_presets()
    path = builtin.get(str(source), Path(source))
    if not path.exists() and "," in str(source):
        parts = [load_preset(part.strip()) for part in str(source).split(",")]
        return Preset(tuple(stage for part in parts for stage in part.stages), parts[0].seed)
    if not path.is_file():
        raise InputError(f"{source} is neither a file nor one of {', '.join(builtin)}", "preset")
    with reading(path) as file:
        text = read_text(file, MAX_PRESET_BYTES)
        if is_elastix(text) and not _STAGES.search(text):
            return preset_from_elastix(text, file.name)
        return preset_from_table(tomllib.loads(text))


def save_preset(preset: Preset, path: PathLike) -> None:
    with writing(path) as file:
        file.write_text(tomli_w.dumps(preset_to_table(preset)), "utf-8")


def preset_to_table(preset: Preset) -> dict[str, Any]:
    """Every value is written, so that a later change of a default cannot alter a replay."""
    table: dict[str, Any] = {
        "version": VERSION,
        "description": preset.description,
        "seed": preset.seed,
    }
    if preset.ignore_background != "neither":
        table["ignore_background"] = preset.ignore_background
    if preset.stop_after is not None:
        table["stop_after"] = preset.stop_after._asdict()
    table["stages"] = [
        {"method": stage.method, **dict(stage.settings)}
        | ({"changes": [asdict(change) for change in stage.changes]} if stage.changes else {})
        | ({"decisions": [*map(_decision_table, stage.decisions)]} if stage.decisions else {})
        for stage in preset.stages
    ]
    return table


def preset_from_table(table: dict[str, Any]) -> Preset:
    check_version(table.get("version", VERSION), VERSION)
    if unknown := table.keys() - {"version", *(field.name for field in fields(Preset))}:
        raise InputError(f"it has unknown keys: {', '.join(sorted(unknown))}")
    stop_after = None
    match table.get("stop_after"):
        case {"stage": int(stage), "level": int(level), "iteration": int(iteration)}:
            stop_after = Position(stage, level, iteration)
        case other if other is not None:
            raise InputError("stop_after needs whole numbers for stage, level and iteration")
    stages = tuple(_stage(entry) for entry in table.get("stages", ()))
    description, background = (
        table.get("description", ""),
        table.get("ignore_background", "neither"),
    )
    return Preset(stages, table.get("seed", 0), stop_after, str(description), background)


def _stage(entry: Any) -> Stage:
    match entry:
        case {"method": str(method)}:
            values = {key: value for key, value in entry.items() if key != "method"}
            changes, decisions = values.pop("changes", ()), values.pop("decisions", ())
            stage = replace(Stage.create(method, values), decisions=(*map(_decision, decisions),))
            return replace(stage, changes=tuple(_change(stage, change) for change in changes))
    raise InputError('each [[stages]] table needs a line such as method = "flow"')


def _change(stage: Stage, entry: Any) -> Change:
    match entry:
        case {"level": int(level), "iteration": int(iteration), "name": str(name), "value": value}:
            return Change(level, iteration, *stage.check_live(name, value))
    raise InputError("each change needs a level, an iteration, a name and a value")


def _decision_table(decision: Decision) -> dict[str, Any]:
    level = {} if decision.level is None else {"level": decision.level}
    return {"reason": decision.reason, **level, "values": dict(decision.values)}


def _decision(entry: Any) -> Decision:
    match entry:
        case {"reason": str(reason), "values": dict(values)} if isinstance(
            level := entry.get("level"), int | None
        ):
            values = {name: tuple(v) if isinstance(v, list) else v for name, v in values.items()}
            return Decision(reason, values, level)
    raise InputError("each decision needs a reason and values, and may have a level")
