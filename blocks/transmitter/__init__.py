"""From bits to the light at the detection plane."""
