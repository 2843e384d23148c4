"""The operating system's byte counts for a TCP connection that another library owns."""

import ctypes
import functools
import socket
import struct
import sys
from typing import NamedTuple


class TcpCounters(NamedTuple):
    """A connection's byte counts. `sent` leaves out retransmissions, and `waiting` is not yet acknowledged."""

    received: int
    sent: int
    waiting: int


def read_counters(descriptor: int) -> TcpCounters | None:
    """Return a connection's counts, or None if the descriptor is not an open TCP socket or the system keeps none."""
    try:
        with socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM) as duplicate:
            return _read(duplicate)
    except (OSError, struct.error):
        return None


@functools.cache
def has_counters() -> bool:
    """Return whether this system counts correctly on a trial loopback connection. Old ones and sandboxes may not."""
    try:
        with (
            socket.create_server(("127.0.0.1", 0)) as server,
            socket.create_connection(server.getsockname(), timeout=1) as near,
            server.accept()[0] as far,
        ):
            far.settimeout(1)
            near.sendall(bytes(7))
            far.sendall(far.recv(7) * 3)
            size, counters = len(near.recv(21)), read_counters(near.fileno())
    except OSError:
        return False
    return counters is not None and counters.received == size == 21


if sys.platform == "win32":

    def _read(connection: socket.socket) -> TcpCounters:
        """Read BytesInFlight, BytesOut, BytesIn and BytesRetrans of TCP_INFO_v0, in mstcpip.h."""
        handle, sio_tcp_info = ctypes.c_size_t(connection.fileno()), ctypes.c_ulong(0xD8000027)
        version, info, size = ctypes.c_ulong(0), ctypes.create_string_buffer(88), ctypes.c_ulong()
        buffers = ctypes.byref(version), ctypes.sizeof(version), info, len(info), ctypes.byref(size)
        if ctypes.windll.ws2_32.WSAIoctl(handle, sio_tcp_info, *buffers, None, None):
            raise OSError("SIO_TCP_INFO needs Windows 10, version 1703")
        waiting, sent, received, repeated = struct.unpack_from("=28xI16xQQ4xI", info)
        return TcpCounters(received, sent - repeated, waiting)

elif sys.platform == "darwin":

    def _read(connection: socket.socket) -> TcpCounters:
        """Read tcpi_snd_sbbytes, txbytes, txretransmitbytes and rxbytes of tcp_connection_info, in netinet/tcp.h."""
        info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_CONNECTION_INFO, 112)
        waiting, sent, repeated, received = struct.unpack_from("=32xI28xQQ8xQ", info)
        return TcpCounters(received, sent - repeated, waiting)

else:

    def _read(connection: socket.socket) -> TcpCounters:
        """Read tcpi_bytes_acked and tcpi_bytes_received of tcp_info, in linux/tcp.h, and the send queue's length."""
        import fcntl
        import termios

        (waiting,) = struct.unpack("i", fcntl.ioctl(connection, termios.TIOCOUTQ, bytes(4)))
        sent, received = struct.unpack_from("=120xQQ", connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 136))
        return TcpCounters(received, sent, waiting)
