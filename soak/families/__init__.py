"""Each family draws a case: a model, and its probability of failure."""
