"""The `bsrcontrol` command."""

from bsrcontrol.cli.process import main

__all__ = ["main"]
