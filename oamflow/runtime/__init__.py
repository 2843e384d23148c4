"""Run a checked plan: scheduling, transport and supervision. Nothing here knows about optics."""
