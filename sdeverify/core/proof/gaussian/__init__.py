"""Evidence for linear systems with constant noise, from their Gaussian law, checked in ball arithmetic."""
