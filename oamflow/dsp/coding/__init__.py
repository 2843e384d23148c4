"""Packets and their error correction."""
