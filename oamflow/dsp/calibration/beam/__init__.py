"""Find a beam on an image, measure its shape, and follow it from frame to frame."""
