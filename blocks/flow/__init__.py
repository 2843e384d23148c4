"""Blocks that limit any stream."""
