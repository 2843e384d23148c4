"""Runs a plan: scheduling, transport and supervision. Knows no optics."""
