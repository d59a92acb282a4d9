"""Random specs with known answers, run through the product. `python -m soak --help` says how."""
