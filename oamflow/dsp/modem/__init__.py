"""Symbols: their constellations, their timing, and what the channel does to them."""
