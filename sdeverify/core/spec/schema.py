"""Moved to `sdeverify.advice.schema`."""

from sdeverify.advice.schema import schemas

__all__ = ["schemas"]
