"""The shipped flowgraphs."""
