"""Holograms for a spatial light modulator, whose first diffraction order is the light that is wanted.

panel    a panel's geometry, and the grating's depth and grey levels
pairs    a hologram for each pair mode, at the full depth
fields   a hologram for each frame of precoded light, all on one scale
"""
