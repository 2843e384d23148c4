"""Find from the counts alone what a receiver must know of its sensor and its beam. Lengths are in pixels."""
