"""From light to the counts of a camera or of a ring of detectors.

pixel_renderer   compact light to the mean intensity on each pixel of a camera
detector_ring    compact light to the mean intensity on each detector of a ring
rasterizer       compact light to an intensity sampled on a grid
grid_sampling    an intensity on a grid to pixels or detectors
quadrature       averages over the area of a pixel or a detector
readout          mean intensities to noisy, digitised counts
"""
