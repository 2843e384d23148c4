"""What the path does to the light: turbulence, propagation and speckle."""
