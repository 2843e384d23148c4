"""Simulated sensors, which turn light into counts."""
