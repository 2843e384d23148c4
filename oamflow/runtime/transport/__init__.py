"""Between processes: sockets, shared memory and flow control."""
