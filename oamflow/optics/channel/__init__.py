"""What the path does to the light: turbulence and speckle.

phase_screens   random phase screens with the von Kármán spectrum
propagation     free-space propagation by the angular spectrum
scattering      each pair's field at the detector, after a phase screen and free space
speckle         a random mask that multiplies the intensity
"""
