"""Sums of squares for many states: small cliques of variables, and sign symmetry."""
