"""The floating-point view of a problem, and its paths. Nothing is proved from it."""
