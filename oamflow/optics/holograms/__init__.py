"""Holograms for a spatial light modulator, whose first diffraction order is the light that is wanted.

panel      a panel's geometry and its grey levels
pairs      a hologram for each pair mode, at the full depth
fields     each frame of precoded light on the panel's pixels, all on one scale
gratings   from that field to the grey levels of a phase-only or a binary panel
"""
