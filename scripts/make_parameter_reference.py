"""Write docs/parameters.md from the methods' declarations and the built-in presets."""

from itertools import groupby
from pathlib import Path

from gpureg.methods.catalogue import METHOD_NAMES, find_method
from gpureg.methods.settings import Parameter
from gpureg.run.preset_files import builtin_presets, load_preset

PAGE = Path(__file__).parents[1] / "docs" / "parameters.md"
OPENING = """\
# Parameters

Set one with `--set flow.step=0.4`, in a preset, or in the dock. Those marked *live* may change
while their stage runs. One with a value for each level is written coarse to fine, as `30x20x5`.
`scripts/make_parameter_reference.py` writes this page."""


def text() -> str:
    lines = [
        OPENING,
        "",
        "## Presets",
        "",
        "| Preset | Stages | Use it for |",
        "| --- | --- | --- |",
    ]
    for name in builtin_presets():
        preset = load_preset(name)
        stages = ",".join(stage.method for stage in preset.stages)
        lines.append(f"| `{name}` | `{stages}` | {preset.description} |")
    for settings, group in groupby(METHOD_NAMES, lambda name: find_method(name).settings):
        *others, name = group
        lines += ["", f"## `{name}`", "", find_method(name).summary]
        if others:
            lines[-1] += f" The same parameters serve {', '.join(f'`{n}`' for n in others)}."
        lines += ["", "| Name | Default | Values | Live | Meaning |", "| --- " * 5 + "|"]
        lines += [_row(parameter) for parameter in settings.parameters().values()]
    return "\n".join(lines) + "\n"


def _row(parameter: Parameter) -> str:
    defaults = parameter.default if parameter.per_level else [parameter.default]
    default = "x".join(f"{v:g}" if isinstance(v, float) else str(v).lower() for v in defaults)
    values = parameter.allowed
    if parameter.low is not None:
        values = f"{parameter.low:g} to {parameter.high:g} {parameter.unit}".strip()
    live = "yes" if parameter.live else ""
    return f"| `{parameter.name}` | {default} | {values} | {live} | {parameter.help} |"


if __name__ == "__main__":
    PAGE.write_text(text(), "utf-8")
