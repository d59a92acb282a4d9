"""Exact descriptions of a problem: polynomials, sets, the system. Part of what a user must trust."""
