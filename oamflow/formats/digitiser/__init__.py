"""The packets of a digitiser, and how its bytes become numbered frames."""
