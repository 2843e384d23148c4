"""Communication with hardware and with other programs, for the hardware blocks.

- `cameras`: the drivers for Basler and GenTL cameras, and their settings.
- `digitiser_links`: TCP, UDP, serial and pipe connections to a digitiser.
- `zeromq`: ZeroMQ sockets to GNU Radio.
- `address`: parses the addresses of those connections.
- `retry`: waits for the other end, up to a timeout.
- `discovery`: lists the attached devices, for `oamflow devices`.
"""
