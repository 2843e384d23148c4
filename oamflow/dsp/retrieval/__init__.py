"""A coherent beam's OAM spectrum from one frame of its interference with a reference, by Kramers-Kronig retrieval.

    counts ─> light ─> centre ─> harmonics on each circle ─> field on each circle ─> each charge's power and phase

    charges          the charges of the reference and of the beam
    light            correct an image's pixels, and subtract its background
    rough_center     find the light roughly, and the radii that it covers
    circles          the intensity's harmonics on each circle, and their noise
    center           find the centre to a small fraction of a pixel
    fields           the field on each circle, and the spectrum
    weak_reference   test whether the reference outshines the beam
    checks           the other warnings
    frames           all of that, for one image or one frame of a ring array

Lengths are in pixels, and a complex position is x + iy. Charge l is exp(ilφ), with φ = atan2(y − cy, x − cx).
"""
