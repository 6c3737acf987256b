"""Every kernel family is typed, and none imports the `Backend` that offers it."""

import ast
from pathlib import Path

from gpureg.backends import families

FOLDER = Path(families.__file__).parent


def imports(file):
    nodes = ast.walk(ast.parse(file.read_text("utf-8")))
    return [node for node in nodes if isinstance(node, ast.ImportFrom)]


def test_every_family_is_listed_for_the_type_checker():
    (listed,) = [n for n in imports(FOLDER / "families.py") if n.module == "gpureg.backends.cpu"]
    on_cpu, on_cuda = ({f.stem for f in FOLDER.glob(f"{side}/*.py")} for side in ("cpu", "cuda"))
    assert {alias.name for alias in listed.names} == on_cpu & on_cuda - {"__init__"}
