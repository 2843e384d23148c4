"""Blocks that join a flowgraph to a bench."""
