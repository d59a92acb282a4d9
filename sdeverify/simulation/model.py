"""The old name, until report/ has moved."""

from sdeverify.numeric.margin import Margin

__all__ = ["Margin"]
