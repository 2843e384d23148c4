"""Read the files that describe a spatial light modulator's panel.

- `lookup_table`: the grey level that gives each phase.
- `panel_maps`: the flatness correction and the illumination, with a value for each pixel.
- `phase_curve`: inverts a measured curve of phase against grey level.
- `files`: what those readers share.
"""
