"""Turn a digitiser's bytes into numbered frames, and frames into packets.

- `decoder`: the entry point, which combines the other modules.
- `packets`: the layout of one packet.
- `splitter`: finds the packets' boundaries in a stream of bytes.
- `counters`: orders and numbers packets, or camera frames, by the device's own counter.
"""
