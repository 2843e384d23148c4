"""What crosses a socket, and who may: the wire format, keys, and connections between hosts."""
