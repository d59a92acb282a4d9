"""Barriers for up to three states: solve the backward equation with splines, then repair the solution."""
