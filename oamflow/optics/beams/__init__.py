"""The light of pair modes: their radial shapes, and the intensity that one frame's amplitudes give."""
