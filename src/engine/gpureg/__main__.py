"""`python -m gpureg`."""

from gpureg.cli import main

main()
