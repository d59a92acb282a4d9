"""The checker of barriers that are proved by sums of squares."""
