"""Floating-point sum-of-squares programming. It only proposes; `proof` decides."""
