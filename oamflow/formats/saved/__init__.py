"""Files that oamflow saves.

- `calibration_file`: a sensor's calibration.
- `plan_file`: a bit-loading plan.
- `versioned_json`: the JSON format that those two share.
- `hologram_files`: the images and the description in a folder of holograms.
- `received_file`: a file that is put together from packets.
"""
