"""Connections that carry bytes to and from a digitiser, over TCP, UDP, a serial port or a pipe."""

import contextlib
import errno
import os
import select
import socket
import stat
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, wait
from pathlib import Path

import serial

from oamflow.devices.address import Address
from oamflow.devices.retry import send_timeout_error

SCHEMES = ("tcp", "udp", "serial", "pipe")
MAX_DATAGRAM_BYTES = 65_507
WAIT_SECONDS = 0.05  # The longest that one call waits. This long without a byte counts as a pause in the stream.
_CHUNK_BYTES = 2**20
_GATHER_SECONDS = 0.001
_GATHER_BYTES = 2**21 - 2**16  # This many bytes of 16-bit samples still fit in one batch as float32.
_CONNECT_SECONDS = 5.0
# The limit for a write that cannot report its progress. A serial driver queues about this much.
_MAX_WRITE_BYTES = 4096
_CAN_SELECT_FILES = os.name == "posix"
_KEEPALIVE = {"TCP_KEEPIDLE": 2, "TCP_KEEPINTVL": 1, "TCP_KEEPCNT": 3}  # A pulled cable shows within about 5 s.


class DigitiserLink:
    """One end of a connection. Its methods raise OSError on failure, and return after a limited wait."""

    def connect(self) -> bool:
        """Try once to connect, or to accept a connection. Return whether the link is now connected."""
        return True

    def receive(self, buffer: memoryview) -> Sequence[bytes | memoryview] | None:
        """Return the chunks that have arrived, or None if the other end has closed.

        The list is empty if nothing comes within `WAIT_SECONDS`. A link may receive into the start of `buffer`, and
        return a view of it.
        """
        raise NotImplementedError

    def send(self, data: memoryview) -> int:
        """Send as much of `data` as possible within `WAIT_SECONDS`, and return the number of bytes sent.

        The caller must pass the remaining bytes to the next call.
        """
        raise NotImplementedError

    def disconnect(self) -> None:
        """End the current connection. `connect` may then make another."""

    def close(self) -> None:
        """End the connection, and release everything that the link holds."""
        self.disconnect()


def make_link(
    address: Address, *, sending: bool, listen: bool, baud: int, timeout: float | None = None
) -> DigitiserLink:
    """Create the link for an address, without connecting it. `listen` applies to TCP, and `baud` to a serial port.

    `timeout` is how many seconds a serial port's `send` may wait. Other links return from `send` after `WAIT_SECONDS`.
    """
    with explain_link_errors(address, "cannot listen"):
        if address.scheme == "tcp":
            return _TcpLink(address, listen)
        if address.scheme == "udp":
            return _UdpLink(address, sending)
    return _SerialLink(address, baud, timeout) if address.scheme == "serial" else _PipeLink(address, sending)


@contextlib.contextmanager
def explain_link_errors(address: Address, action: str) -> Iterator[None]:
    """Reword an OSError in a `with` block to give the address, the `action` that failed, the cause and any advice."""
    try:
        yield
    except (OSError, UnicodeError) as error:
        number = getattr(error, "errno", None)
        cause = os.strerror(number) if number and number > 0 else getattr(error, "strerror", None) or str(error)
        hints = {
            errno.ECONNREFUSED: "; is the device on, and is that its port?",
            errno.EADDRNOTAVAIL: "; to listen, give an address of this computer",
            errno.EWOULDBLOCK: "; another program has it open",
        }
        raise OSError(number or 0, f"{address}: {action}: {cause}{hints.get(number or 0, '')}") from error


def _resolve(address: Address, kind: socket.SocketKind) -> tuple[socket.AddressFamily, tuple[str, int]]:
    """Look up an address, and return its family and socket address. IPv4 is preferred, since most devices use it."""
    host = "0.0.0.0" if address.host_or_path == "*" else address.host_or_path
    family, _, _, _, socket_address = min(socket.getaddrinfo(host, address.port, type=kind), key=lambda entry: entry[0])
    return family, socket_address  # type: ignore[return-value]


class _TcpLink(DigitiserLink):
    """A TCP connection, which either connects to the other end or listens for it."""

    def __init__(self, address: Address, listen: bool) -> None:
        self._address = address
        self._server = None
        self._socket: socket.socket | None = None
        self._error: OSError | None = None
        self._gather_until = 0.0
        if listen:
            family, socket_address = _resolve(address, socket.SOCK_STREAM)
            self._server = socket.create_server(socket_address, family=family, backlog=1)
            self._server.settimeout(WAIT_SECONDS)

    def connect(self) -> bool:
        if not self._server:
            self._socket = socket.create_connection(
                (self._address.host_or_path, self._address.port or 0), _CONNECT_SECONDS
            )
        else:
            try:
                self._socket, _ = self._server.accept()
            except TimeoutError:
                return False
        self._socket.settimeout(WAIT_SECONDS)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name in filter(lambda name: hasattr(socket, name), _KEEPALIVE):
            self._socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), _KEEPALIVE[name])
        return True

    def receive(self, buffer: memoryview) -> list[memoryview] | None:
        """Gather a fast stream until `_GATHER_SECONDS` after the previous call, because each batch has a fixed cost."""
        assert self._socket
        if error := self._error:
            self._error = None
            raise error
        count, buffer = 0, buffer[:_GATHER_BYTES]
        try:
            with _ignore_poll_timeout():
                while count < len(buffer) and (not count or time.monotonic() < self._gather_until):
                    self._socket.settimeout(_GATHER_SECONDS if count else WAIT_SECONDS)
                    if not (more := self._socket.recv_into(buffer[count:])):
                        return [buffer[:count]] if count else None
                    count += more
        except OSError as broken:
            if not count:
                raise
            self._error = broken  # Raised by the next call, after the bytes that came before it.
        self._gather_until = time.monotonic() + _GATHER_SECONDS
        return [buffer[:count]] if count else []

    def send(self, data: memoryview) -> int:
        assert self._socket
        with _ignore_poll_timeout():
            return self._socket.send(data)
        return 0

    def disconnect(self) -> None:
        if self._socket:
            # Closing on unread bytes would reset the connection, and lose the last that were sent.
            with self._socket, contextlib.suppress(OSError):
                self._socket.setblocking(False)
                self._socket.recv(_CHUNK_BYTES)
        self._socket = None

    def close(self) -> None:
        self.disconnect()
        if self._server:
            self._server.close()


@contextlib.contextmanager
def _ignore_poll_timeout() -> Iterator[None]:
    """Ignore a socket's own short timeout, but not ETIMEDOUT from the system, which means that the peer is gone."""
    try:
        yield
    except TimeoutError as error:
        if error.errno:
            raise


class _UdpLink(DigitiserLink):
    """A UDP socket that sends to the address, or is bound to it. Each chunk is one datagram."""

    def __init__(self, address: Address, sending: bool) -> None:
        family, self._socket_address = _resolve(address, socket.SOCK_DGRAM)
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        for option, size in ((socket.SO_SNDBUF, 2**17), (socket.SO_RCVBUF, 2**22), (socket.SO_RCVBUF, 2**26)):
            with contextlib.suppress(OSError):  # Linux caps a size that is too large, and macOS refuses it.
                self._socket.setsockopt(socket.SOL_SOCKET, option, size)
        self._socket.settimeout(WAIT_SECONDS)
        if not sending:
            try:
                self._socket.bind(self._socket_address)
            except OSError:
                self._socket.close()
                raise

    def receive(self, buffer: memoryview) -> list[bytes]:
        datagrams, size = [], 0
        self._socket.settimeout(WAIT_SECONDS)
        with contextlib.suppress(TimeoutError, BlockingIOError):
            while size < _CHUNK_BYTES:
                datagrams.append(self._socket.recv(2**16))
                if not size:
                    self._socket.setblocking(False)
                size += len(datagrams[-1]) + 64
        return datagrams

    def send(self, data: memoryview) -> int:
        with _ignore_poll_timeout():
            return self._socket.sendto(data, self._socket_address)
        return 0

    def close(self) -> None:
        self._socket.close()


class _SerialLink(DigitiserLink):
    """A serial port.

    A write that times out does not report how much it sent, so each write is tried once, for the whole `timeout`.
    """

    def __init__(self, address: Address, baud: int, timeout: float | None) -> None:
        transmit_seconds = 2 * _MAX_WRITE_BYTES * 10 / baud  # This write and the previous one, at ten bits a byte.
        self._port = serial.Serial(
            baudrate=baud, timeout=WAIT_SECONDS, write_timeout=timeout and timeout + transmit_seconds, exclusive=True
        )
        self._port.port, self._timeout = address.host_or_path, timeout

    def connect(self) -> bool:
        self._port.open()
        return True

    def receive(self, buffer: memoryview) -> list[bytes]:
        try:
            chunk = self._port.read(max(1, self._port.in_waiting))
        except OSError as error:
            raise OSError("the port is gone; was it unplugged?") from error
        return [chunk] if chunk else []

    def send(self, data: memoryview) -> int:
        try:
            return self._port.write(data[:_MAX_WRITE_BYTES]) or 0
        except serial.SerialTimeoutException:
            assert self._timeout
            self._port.reset_output_buffer()  # Otherwise closing the port would wait for these bytes too.
            raise send_timeout_error(self._timeout, f"{self._port.port} has stalled") from None

    def disconnect(self) -> None:
        self._port.close()


class _PipeLink(DigitiserLink):
    """A named pipe, a device file, or standard input as "-". On Windows, `receive` waits with no limit."""

    def __init__(self, address: Address, sending: bool) -> None:
        self._path, self._sending = address.host_or_path, sending
        self._file: int | None = None
        self._pending_write: Future[int] | None = None  # A write that is under way on a thread.

    def connect(self) -> bool:
        if self._sending and stat.S_ISREG(Path(self._path).stat().st_mode):
            raise OSError("it is an ordinary file, not a pipe; make one with mkfifo, or use a `file_sink`")
        flags = getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_BINARY", 0) | (os.O_WRONLY * self._sending)
        try:
            self._file = os.dup(0) if self._path == "-" else os.open(self._path, flags)
        except OSError as error:
            if error.errno != errno.ENXIO or not Path(self._path).is_fifo():
                raise
            time.sleep(WAIT_SECONDS)  # The pipe has no reader yet.
        return self._file is not None

    def receive(self, buffer: memoryview) -> list[bytes] | None:
        assert self._file is not None
        if _CAN_SELECT_FILES and not select.select([self._file], [], [], WAIT_SECONDS)[0]:
            return []
        return [chunk] if (chunk := os.read(self._file, _CHUNK_BYTES)) else None

    def send(self, data: memoryview) -> int:
        assert self._file is not None
        if _CAN_SELECT_FILES:
            return os.write(self._file, data) if select.select([], [self._file], [], WAIT_SECONDS)[1] else 0
        if not self._pending_write:
            self._pending_write = _write_on_a_thread(self._file, bytes(data[:_MAX_WRITE_BYTES]))
        write = self._pending_write
        if not wait([write], WAIT_SECONDS).done:
            return 0
        self._pending_write = None
        return write.result()

    def disconnect(self) -> None:
        if (file := self._file) is not None:
            if self._pending_write:  # Closing the file now would block until that write returns.
                self._pending_write.add_done_callback(lambda _: os.close(file))
            else:
                os.close(file)
        self._file = self._pending_write = None


def _write_on_a_thread(file: int, data: bytes) -> Future[int]:
    """Start `os.write` on a daemon thread, and return its future.

    An executor's thread would keep the process alive if the write never returned.
    """
    written: Future[int] = Future()

    def write() -> None:
        try:
            written.set_result(os.write(file, data))
        except OSError as error:
            written.set_exception(error)

    threading.Thread(target=write, daemon=True).start()
    return written
