"""Camera drivers. Importing `basler`, `gentl`, `gentl_payload`, `micromanager` or `webcam` loads an extra's library.

- `driver`: the interface of the GenICam drivers, and the helpers that all drivers share.
- `basler`: Basler's cameras, through pypylon.
- `gentl`, with `gentl_payload`: any camera that has a GenTL producer, through harvesters.
- `settings`: sets the exposure, gain, trigger and pixel format through either of those two.
- `micromanager`, with `micromanager_files`: any camera that has a Micro-Manager adapter, through pymmcore.
- `webcam`, with `v4l2`: webcams, through PyAV.
- `limits`: checks a region or an exposure, for those two.
- `driver_thread`: makes the calls that may never return.
"""
