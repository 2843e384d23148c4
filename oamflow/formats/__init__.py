"""Recordings and calibrations on disk. Each reader is a generator of `Frames`, and holds few at a time."""
