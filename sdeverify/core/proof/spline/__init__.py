"""The checker of barriers that are fine splines, proved cell by cell by their Bernstein coefficients."""
