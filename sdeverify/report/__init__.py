"""Verdicts and the ways to show them."""
