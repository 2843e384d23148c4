"""Read and write recordings. Each format's reader is a generator of `Frames`, and holds few at a time."""
