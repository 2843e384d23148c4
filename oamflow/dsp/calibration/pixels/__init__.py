"""Find and correct what a camera adds to the light: defective pixels, borders, a colour mosaic and background."""
