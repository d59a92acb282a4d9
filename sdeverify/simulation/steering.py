"""The old name, until report/ has moved."""

from sdeverify.numeric.paths.steering import Steering

__all__ = ["Steering"]
