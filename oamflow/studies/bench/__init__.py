"""Measure a flowgraph: its rate, its latency, and where the time goes, in several placements."""
