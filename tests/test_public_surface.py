"""Programs that were written against an earlier release keep working.

`public_surface.txt` only grows: add the lines that the second test names, and never remove one.
"""

import inspect
from pathlib import Path

import pytest

import gpureg
import public_surface
from gpureg import cohort

RECORDED = set(Path(__file__).with_name("public_surface.txt").read_text("utf-8").splitlines())


def test_nothing_public_has_gone_or_changed():
    assert sorted(RECORDED - set(public_surface.lines())) == []


def test_nothing_has_become_public_unrecorded():
    assert sorted(set(public_surface.lines()) - RECORDED) == []


@pytest.mark.parametrize("name", [name for name in cohort.__all__ if name.islower()])
def test_help_describes_each_argument_of_a_study(name):
    function = getattr(cohort, name)
    assert undescribed(function, function) == []


@pytest.mark.parametrize("function", [gpureg.register, gpureg.prepare])
def test_help_describes_each_option_of_a_registration(function):
    assert undescribed(function, gpureg.prepare) == []


def undescribed(function, signed):
    heads = [line.partition(" : ")[0] for line in inspect.getdoc(function).splitlines()]
    described = {name.lstrip("*") for head in heads for name in head.split(", ")}
    return [name for name in inspect.signature(signed).parameters if name not in described]
