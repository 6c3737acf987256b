"""The public surface, one line for each thing that a program may rely on."""

import dataclasses
import inspect
import re
from importlib import import_module

import typer

from gpureg.cli.app import app

PACKAGES = "gpureg", "gpureg.anatomy", "gpureg.cohort"
MADE_BY_US = "Registration", "Result"
"""Their constructors are internal."""


def lines():
    found = []
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            found += _named(f"{package.__name__}.{name}", getattr(package, name))
    for name, command in typer.main.get_command(app).commands.items():
        found += _command(f"$ gpureg {name}", command)
    found += _command("$ gpureg", typer.main.get_command(app))
    # The options that every cohort function takes by keyword.
    found += _parameters("gpureg.cohort.*", import_module("gpureg.cohort.study").Study)
    return sorted(set(found))


def _named(label, thing):
    yield label
    if not inspect.isclass(thing):
        yield from _parameters(label, thing) if callable(thing) else ()
        return
    ours = [kind for kind in thing.__mro__ if kind.__module__.startswith("gpureg")]
    if issubclass(thing, Exception):
        yield from (f"{label} is a {kind.__name__}" for kind in thing.__mro__[1:] if kind in ours)
        yield from [f"{label} is a ValueError"] * issubclass(thing, ValueError)
    if thing.__name__ not in MADE_BY_US and any("__init__" in vars(kind) for kind in ours):
        yield from _parameters(label, thing)
    names = {name for kind in ours for name in vars(kind)}
    if dataclasses.is_dataclass(thing):
        names |= {field.name for field in dataclasses.fields(thing)}
    for kind in ours:
        names |= set(_assigned_attributes(kind))
    for name in names:
        if not name.startswith("_"):
            yield f"{label}.{name}"
            if inspect.isroutine(inspect.getattr_static(thing, name, None)) and callable(
                member := getattr(thing, name)
            ):
                yield from _parameters(f"{label}.{name}", member)


def _assigned_attributes(kind):
    for targets in re.findall(
        r"^ +(self\.[\w., ]+?)(?::[^=\n]+)? = ", inspect.getsource(kind), re.M
    ):
        yield from re.findall(r"self\.(\w+)", targets)


def _parameters(label, function):
    """A line each, so that a new option is a new line and changes no other."""
    given = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, each in enumerate(given):
        if each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            yield f"{label}({'**' if each.kind is each.VAR_KEYWORD else '*'})"
        else:
            where = "" if each.kind is each.KEYWORD_ONLY else f"{place}: "
            default = "" if each.default is each.empty else f"={each.default!r}"
            yield f"{label}({where}{each.name}{default})"


def _command(label, command):
    yield label
    places = iter(range(len(command.params)))
    for each in command.params:
        traits = [f"takes {0 if getattr(each, 'is_flag', False) else each.nargs}"]
        traits += ["repeats"] * each.multiple + ["required"] * each.required
        traits += [f"default {each.default}"] * (each.default not in (None, False))
        is_option = each.param_type_name == "option"
        for name in (*each.opts, *each.secondary_opts) if is_option else [f"<{next(places)}>"]:
            yield f"{label} {name} ({', '.join(traits)})"


if __name__ == "__main__":
    print("\n".join(lines()))
