"""Probabilities of failure, found without any of the product's code."""
