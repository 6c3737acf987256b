"""The `gpureg` command. Each module imports the engine inside its commands, to start quickly."""

from gpureg.cli.app import main

__all__ = ["main"]
