"""File formats and byte streams. Nothing here opens a socket.

- `recordings`: reads frames from files of many formats, and writes recordings.
- `digitiser`: decodes and encodes a digitiser's packets.
- `gnuradio`: decodes and encodes the messages of GNU Radio's ZeroMQ blocks.
- `panels`: reads a spatial light modulator's look-up table, flatness map and illumination.
- `saved`: the calibrations, bit-loading plans, holograms and received files that oamflow saves.
- `sample_types`: the ways in which one sample or pixel is stored in bytes.
"""
