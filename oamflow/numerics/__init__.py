"""What optics and dsp share: compiled kernels and their cache, vectors, random numbers and interpolation."""
