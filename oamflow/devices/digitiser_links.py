"""Bytes to and from a digitiser, over TCP, UDP, a serial port or a pipe."""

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
WAIT_SECONDS = 0.05  # So long without a byte is a pause.
_CHUNK_BYTES = 2**20
_GATHER_SECONDS = 0.001
_GATHER_BYTES = 2**21 - 2**16  # So many 16-bit samples are still one batch as float32.
_CONNECT_SECONDS = 5.0
_PIECE_BYTES = 4096  # Of a write that cannot tell how far it has got. A serial driver queues about as much.
_CAN_SELECT_FILES = os.name == "posix"
_KEEPALIVE = {"TCP_KEEPIDLE": 2, "TCP_KEEPINTVL": 1, "TCP_KEEPCNT": 3}  # A pulled cable shows within about 5 s.


class DigitiserLink:
    """One end of a connection. Its methods raise OSError, and none waits for ever."""

    def connect(self) -> bool:
        """Try to reach the other end, or see whether it has called. Say whether it is there."""
        return True

    def receive(self, room: memoryview) -> Sequence[bytes | memoryview] | None:
        """What has come, nothing after `WAIT_SECONDS`, or None if the other end has closed.

        It may be given as the start of `room`.
        """
        raise NotImplementedError

    def send(self, data: memoryview) -> int:
        """Send as much as there is room for within `WAIT_SECONDS`, and say how much. Offer the rest again."""
        raise NotImplementedError

    def disconnect(self) -> None:
        """End this connection. `connect` may make another."""

    def close(self) -> None:
        self.disconnect()


def make_link(
    address: Address, *, sending: bool, listen: bool, baud: int, timeout: float | None = None
) -> DigitiserLink:
    """`timeout` is how long a serial port may take nothing. Other links return from `send` after `WAIT_SECONDS`."""
    with explain_link_errors(address, "cannot listen"):
        if address.scheme == "tcp":
            return _Tcp(address, listen)
        if address.scheme == "udp":
            return _Udp(address, sending)
    return _Serial(address, baud, timeout) if address.scheme == "serial" else _Pipe(address, sending)


@contextlib.contextmanager
def explain_link_errors(address: Address, what: str) -> Iterator[None]:
    """Give an OSError the address, and what was being done."""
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
        raise OSError(number or 0, f"{address}: {what}: {cause}{hints.get(number or 0, '')}") from error


def _resolve(address: Address, kind: socket.SocketKind) -> tuple[socket.AddressFamily, tuple[str, int]]:
    """IPv4 if the host has it, since devices seldom have anything else."""
    host = "0.0.0.0" if address.host_or_path == "*" else address.host_or_path
    family, _, _, _, where = min(socket.getaddrinfo(host, address.port, type=kind), key=lambda each: each[0])
    return family, where  # type: ignore[return-value]


class _Tcp(DigitiserLink):
    def __init__(self, address: Address, listen: bool) -> None:
        self._address = address
        self._server = None
        self._socket: socket.socket | None = None
        self._error: OSError | None = None
        self._due = 0.0
        if listen:
            family, where = _resolve(address, socket.SOCK_STREAM)
            self._server = socket.create_server(where, family=family, backlog=1)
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

    def receive(self, room: memoryview) -> list[memoryview] | None:
        """A fast stream is gathered for up to `_GATHER_SECONDS` since the last call, as each batch has a fixed cost."""
        assert self._socket
        if error := self._error:
            self._error = None
            raise error
        count, room = 0, room[:_GATHER_BYTES]
        try:
            with _patiently():
                while count < len(room) and (not count or time.monotonic() < self._due):
                    self._socket.settimeout(_GATHER_SECONDS if count else WAIT_SECONDS)
                    if not (more := self._socket.recv_into(room[count:])):
                        return [room[:count]] if count else None
                    count += more
        except OSError as broken:
            if not count:
                raise
            self._error = broken  # After the bytes that came before it.
        self._due = time.monotonic() + _GATHER_SECONDS
        return [room[:count]] if count else []

    def send(self, data: memoryview) -> int:
        assert self._socket
        with _patiently():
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
def _patiently() -> Iterator[None]:
    """Let a socket's own short timeout pass, but not the system's word that the peer is gone."""
    try:
        yield
    except TimeoutError as error:
        if error.errno:
            raise


class _Udp(DigitiserLink):
    def __init__(self, address: Address, sending: bool) -> None:
        family, self._where = _resolve(address, socket.SOCK_DGRAM)
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        for option, size in ((socket.SO_SNDBUF, 2**17), (socket.SO_RCVBUF, 2**22), (socket.SO_RCVBUF, 2**26)):
            with contextlib.suppress(OSError):  # Linux gives what it allows, and macOS refuses.
                self._socket.setsockopt(socket.SOL_SOCKET, option, size)
        self._socket.settimeout(WAIT_SECONDS)
        if not sending:
            try:
                self._socket.bind(self._where)
            except OSError:
                self._socket.close()
                raise

    def receive(self, room: memoryview) -> list[bytes]:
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
        with _patiently():
            return self._socket.sendto(data, self._where)
        return 0

    def close(self) -> None:
        self._socket.close()


class _Serial(DigitiserLink):
    """A write that times out does not say how much it sent, so it is tried once, for the whole `timeout`."""

    def __init__(self, address: Address, baud: int, timeout: float | None) -> None:
        on_the_line = 2 * _PIECE_BYTES * 10 / baud  # A piece and the one before it, at ten bits a byte.
        self._port = serial.Serial(
            baudrate=baud, timeout=WAIT_SECONDS, write_timeout=timeout and timeout + on_the_line, exclusive=True
        )
        self._port.port, self._timeout = address.host_or_path, timeout

    def connect(self) -> bool:
        self._port.open()
        return True

    def receive(self, room: memoryview) -> list[bytes]:
        try:
            chunk = self._port.read(max(1, self._port.in_waiting))
        except OSError as error:
            raise OSError("the port is gone; was it unplugged?") from error
        return [chunk] if chunk else []

    def send(self, data: memoryview) -> int:
        try:
            return self._port.write(data[:_PIECE_BYTES]) or 0
        except serial.SerialTimeoutException:
            assert self._timeout
            self._port.reset_output_buffer()  # Or closing would wait for it too.
            raise send_timeout_error(self._timeout, f"{self._port.port} has stalled") from None

    def disconnect(self) -> None:
        self._port.close()


class _Pipe(DigitiserLink):
    """A named pipe, a device file, or as "-", standard input. On Windows `receive` waits without a limit."""

    def __init__(self, address: Address, sending: bool) -> None:
        self._path, self._sending = address.host_or_path, sending
        self._file: int | None = None
        self._write: Future[int] | None = None  # One that is under way on a thread.

    def connect(self) -> bool:
        if self._sending and stat.S_ISREG(Path(self._path).stat().st_mode):
            raise OSError("it is an ordinary file, not a pipe; make one with mkfifo, or use a `file_sink`")
        flags = getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_BINARY", 0) | (os.O_WRONLY * self._sending)
        try:
            self._file = os.dup(0) if self._path == "-" else os.open(self._path, flags)
        except OSError as error:
            if error.errno != errno.ENXIO or not Path(self._path).is_fifo():
                raise
            time.sleep(WAIT_SECONDS)  # Nobody reads it yet.
        return self._file is not None

    def receive(self, room: memoryview) -> list[bytes] | None:
        assert self._file is not None
        if _CAN_SELECT_FILES and not select.select([self._file], [], [], WAIT_SECONDS)[0]:
            return []
        return [chunk] if (chunk := os.read(self._file, _CHUNK_BYTES)) else None

    def send(self, data: memoryview) -> int:
        assert self._file is not None
        if _CAN_SELECT_FILES:
            return os.write(self._file, data) if select.select([], [self._file], [], WAIT_SECONDS)[1] else 0
        self._write = write = self._write or _write_on_a_thread(self._file, bytes(data[:_PIECE_BYTES]))
        if not wait([write], WAIT_SECONDS).done:
            return 0
        self._write = None
        return write.result()

    def disconnect(self) -> None:
        if (file := self._file) is not None:
            if self._write:  # Closing it now would wait for that write.
                self._write.add_done_callback(lambda _: os.close(file))
            else:
                os.close(file)
        self._file = self._write = None


def _write_on_a_thread(file: int, data: bytes) -> Future[int]:
    """The thread is a daemon, unlike an executor's, so a write that never returns does not keep the process alive."""
    written: Future[int] = Future()

    def write() -> None:
        try:
            written.set_result(os.write(file, data))
        except OSError as error:
            written.set_exception(error)

    threading.Thread(target=write, daemon=True).start()
    return written
