"""A simulated optical bench, which knows nothing of a hologram but its grey levels.

    grey levels ─> modulator ─> lens ─> iris ─> lens ─> mirror ─> camera

modulator   the field that leaves the panel, and its plane waves near the first order
relay       the iris, aberrations and defocus, and the intensity on each pixel of a camera
"""
