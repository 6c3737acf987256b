"""The `gpureg` command. Each module imports the engine inside its commands, to start quickly."""

from gpureg.cli.app import main, program

__all__ = ["main", "program"]
