"""Camera drivers. Importing `basler`, `gentl` or `gentl_payload` loads a vendor's library.

- `driver`: the interface that every driver implements, and the helpers that they share.
- `basler`: Basler's cameras, through pypylon.
- `gentl`, with `gentl_payload`: any camera that has a GenTL producer, through harvesters.
- `settings`: sets the exposure, gain, trigger and pixel format through any driver.
"""
