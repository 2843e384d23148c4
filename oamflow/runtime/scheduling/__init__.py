"""Within one process: which block runs next, on which frames, and how many frames may be in flight."""
