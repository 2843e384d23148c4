"""The light of pair modes: I(r, φ) = Σ A_p · u_p(r) · cos²(pφ + Δφ_p/2).

beam_types          the radial profiles u_p(r) of the perfect vortex and of Laguerre-Gauss modes
light               the frames of a `light` stream, and the transmitter that its spec describes
field_light         the frames of precoded light, which is one coherent field
ring_layout         the rings and harmonics on which such a field carries its modes
clipping            keep a ring's fringes within its offset
precoding           the field that has a given intensity
circles             Fourier series in φ on concentric circles, and their values at any points
intensity_pattern   one frame's intensity as such a series, in clear air or behind a phase screen
"""
