"""Run a flowgraph over a grid of its parameters."""
