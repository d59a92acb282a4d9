"""Moved to `sdeverify.advice.starter`."""

from sdeverify.advice.starter import starter_spec

__all__ = ["starter_spec"]
