"""The one path stepper. `run.Run` drives a scheme, the jumps and the watch on the sets."""
