"""Find and correct what a camera adds to the light.

sensor       what is known beforehand: dark levels, gains, bad pixels and the region of interest
defects      single hot or dead pixels, and estimates of the noise
clusters     clusters and lines of hot pixels
margins      a camera's stamp, or an exported picture's border
mosaic       the raw frames of a colour sensor
background   the smooth background under the beam
correction   apply the corrections found in one frame to later ones, quickly
saturation   clipped counts
"""
