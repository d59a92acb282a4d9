"""Specs drawn from the whole grammar, whose truth nobody knows beforehand, and the paths that judge them."""
