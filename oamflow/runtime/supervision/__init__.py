"""Start the worker processes, watch them, and stop them."""
