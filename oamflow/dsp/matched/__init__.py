"""The best linear estimate of each pair from a sensor's counts."""
