"""Readers of image stacks, pictures, video and cameras' own formats."""
