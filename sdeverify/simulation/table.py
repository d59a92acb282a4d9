"""The old name, until report/ has moved."""

from sdeverify.numeric.evaluation import Flags, Floats

__all__ = ["Flags", "Floats"]
