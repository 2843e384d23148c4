"""Blocks that start a stream."""
