"""Calibration: find from the counts alone what a receiver must know of its sensor and its beam.

    camera          calibrate a stream of images, using the two folders below
    pixels/         correct a camera's pixels, and subtract the background
    beam/           find the beam, measure its shape, and track it
    detector_ring   calibrate a stream of frames from a ring of detectors
    findings        what a calibration has found, as it is saved
    faults          the warnings that a calibration gives

Lengths are in pixels, and a complex position is x + iy. *Counts* are a sensor's raw values, and *light* is what is left
of them after correction, in the same unit.
"""
