"""Evidence for many states: exp(p) on an ellipsoid, with sums of squares in a few variables each."""
