"""`python -m gpureg`."""

from gpureg.cli import program

program()
