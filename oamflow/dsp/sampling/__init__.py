"""The paper's receiver: from a sensor's counts to each pair mode's amplitude and phase.

    counts ─> restoration ─> angular profile ─> Fourier transform ─> A_p · exp(iΔφ_p)

Equation numbers are the paper's; see docs/background/physics.md.

    mode_numbers            the list of pair modes that a count stands for
    geometry                where the beam is on each image
    restoration             subtract the offset from samples on one circle (Eq. 11 and 13)
    restored_image          the same at every radius of an image (Fig. 1d)
    circular_scan           the profile along one circle
    radial_integration      the profile integrated over radius (Eq. 14)
    aperture                each mode's weight in a profile (Eq. 17), and which modes it can separate
    demux                   the Fourier transform from a profile to the amplitudes (Eq. 19)
    matched_filter_camera   amplitudes straight from pixels, weighted by each mode's own intensity
    matched_filter_ring     amplitudes straight from detectors, by least squares
    polar_sampler           an image's azimuthal harmonics under radial weights, with polar_sampler_kernel
    zones                   the radial weights for radial integration
"""
