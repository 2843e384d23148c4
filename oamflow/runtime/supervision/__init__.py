"""Start a run's worker processes, watch them, and stop them."""
