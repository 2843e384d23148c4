"""Communication with hardware and with other programs, for the hardware blocks.

- `bench`: the panel and the camera of a real bench.
- `cameras`: the drivers for Basler, GenTL and Micro-Manager cameras and for webcams, and their settings.
- `digitiser_links`: TCP, UDP, serial and pipe connections to a digitiser.
- `zeromq`: ZeroMQ sockets to GNU Radio.
- `address`: parses the addresses of those connections.
- `retry`: waits for the other end, up to a timeout.
- `discovery`: lists the attached devices, for `oamflow devices`.
"""
