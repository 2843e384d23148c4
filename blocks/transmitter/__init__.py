"""From bits to the light that is sent."""
