"""Read the files that describe a spatial light modulator's panel.

- `lookup_table`: the grey level that gives each phase.
- `table_columns`: decides which column of such a table is the grey level, and which the phase.
- `phase_curve`: finds the unit of a measured phase, and inverts its curve.
- `panel_maps`: the flatness correction and the illumination, with a value for each pixel.
- `files`: opens all these with the readers of recordings.
"""
