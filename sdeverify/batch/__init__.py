"""Running searches in worker processes, one spec or thousands, on this machine or a cluster."""
