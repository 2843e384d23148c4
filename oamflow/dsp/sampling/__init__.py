"""From the pixels of an image to profiles and harmonics round the beam's centre."""
