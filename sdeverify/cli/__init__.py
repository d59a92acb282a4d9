"""The command line."""

from sdeverify.cli.program import main

__all__ = ["main"]
