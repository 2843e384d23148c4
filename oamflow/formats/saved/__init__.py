"""Files that oamflow saves: calibrations, bit-loading plans, and files received as packets."""
