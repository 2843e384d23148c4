"""Find a beam on an image, measure its shape, and track it from frame to frame.

tracker            the entry point: it searches a frame, or follows the beam from the last one
search             the search of a whole frame
coarse_search      its first stage: the background, and roughly where the beam is
binned_image       find a beam on a binned image, by its symmetry
petals             recognise narrow petals as one ring
ring_harmonics     the exact centre and the ellipticity, from low azimuthal harmonics
pair_check         whether the light is made of pair modes
shape, shape_fit   the beam's type, size and ellipticity, and their fit to a frame
follower           the quick path for later frames, which reads little but the annulus
change_detection   cheap measurements that tell the follower when to search again
"""
