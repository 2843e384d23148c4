"""Readers of images.

- `tiff`, with `tiff_page` and `tiff_series`: TIFF and its dialects.
- `pictures`: PNG, BMP, JPEG, GIF and WebP.
- `netpbm`: PGM and PPM.
- `video`: whatever FFmpeg decodes.
- `fits`, `sif` and `spe`: the formats of scientific cameras.
- `colour` and `false_colour`: turn colours back into one count per pixel.
"""
