"""Inside one process: which block runs next, on which frames, and how many may be in flight."""
