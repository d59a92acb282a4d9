"""Modelling slips and hints. They may refuse a spec or add a note, and never change its problem."""
