"""ZeroMQ networking: the wire format, socket set-up, flow control, authentication and connections between hosts."""
