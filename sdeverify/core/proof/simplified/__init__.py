"""Bounds that follow from bounds on smaller problems, which the checker derives by itself."""
