"""Finds smaller problems whose bounds carry over, and has the search bound those."""
