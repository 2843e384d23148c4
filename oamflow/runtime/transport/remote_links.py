"""Bind, connect and monitor one worker's sockets to other hosts. They use TCP, encrypted with CURVE."""

import time
from collections.abc import Iterable
from dataclasses import dataclass

from oamflow.net import sockets, wire
from oamflow.net.authentication import CurveAuthenticator
from oamflow.net.connection_monitor import ConnectionMonitor
from oamflow.net.keys import Keys
from oamflow.net.silence import CHECK_SECONDS, send_pings
from oamflow.net.sockets import Context, Socket
from oamflow.runtime.options import Options
from oamflow.runtime.transport.partitions import edge_of


@dataclass(frozen=True)
class RemoteEdges:
    """The edges between one worker and other hosts."""

    address: str  # The IP address of the worker's own host.
    frame_bytes: dict[int, int | None]  # By edge index. None where the size is known only once the run starts.


class RemoteLinks:
    """One worker's substreams to and from other hosts. `key in links` says whether a substream is one of them.

    The worker makes its own key pair, and the secret key never leaves its process.
    """

    def __init__(self, context: Context, edges: RemoteEdges, options: Options) -> None:
        self._edges, self._silence = edges, options.silence
        self._authenticator = CurveAuthenticator(context, None if options.unencrypted else Keys.new())
        # The monitor, endpoint and edge label of each outgoing connection, by the socket that its events come on.
        self._outgoing: dict[Socket, tuple[ConnectionMonitor, str, str]] = {}
        self._next_check = 0.0

    def __contains__(self, key: str) -> bool:
        return edge_of(key) in self._edges.frame_bytes

    @property
    def public_key(self) -> bytes | None:
        """The worker's public key, or None if the run is unencrypted."""
        return self._authenticator.keys.public if self._authenticator.keys else None

    def admit(self, public_keys: Iterable[bytes]) -> None:
        """Let the workers with these public keys connect."""
        self._authenticator.admit(public_keys)

    def bind(self, key: str, socket: Socket) -> str:
        """Listen for an incoming substream on any free port, and return the endpoint."""
        if frame_bytes := self._edges.frame_bytes[edge_of(key)]:
            socket.maxmsgsize = max(frame_bytes, wire.BATCH_BYTES) + wire.MAX_HEADER_BYTES + 2**10
        self._authenticator.secure_server(socket)
        send_pings(socket)  # The sender needs them, since its own pings queue behind its frames.
        return sockets.bind(socket, sockets.any_port(self._edges.address))

    def connect(self, socket: Socket, endpoint: str, server_key: bytes | None, label: str) -> Socket:
        """Connect an outgoing substream of the edge `label`. Return a socket to poll, and pass to `problem`."""
        socket.reconnect_ivl = -1  # Frames in transit would be lost, and with them the credit for more.
        self._authenticator.secure_client(socket, server_key)
        monitor = ConnectionMonitor(socket, endpoint, self._silence)
        self._outgoing[monitor.pollable] = monitor, endpoint, label
        try:
            sockets.connect(socket, endpoint)
        except OSError as error:
            raise ValueError(f"the edge {label} {error.strerror}") from None
        return monitor.pollable

    def limit_wait(self, seconds: float | None) -> float | None:
        """Shorten a poll's timeout if there are outgoing connections to check, since silence raises no event."""
        return CHECK_SECONDS if self._outgoing and (seconds is None or seconds > CHECK_SECONDS) else seconds

    def due_for_check(self) -> list[Socket]:
        """Return the sockets to pass to `problem` though they have no event: all of them, every `CHECK_SECONDS`."""
        if (now := time.monotonic()) < self._next_check:
            return []
        self._next_check = now + CHECK_SECONDS
        return list(self._outgoing)

    def problem(self, events: Socket) -> str | None:
        """Return an error message if the connection for which `connect` returned `events` has failed."""
        monitor, endpoint, label = self._outgoing[events]
        monitor.update()
        if monitor.lost:
            return (
                f"the edge {label} lost its connection to {endpoint}: it was reset, or silent for {self._silence:g} s"
            )
        if monitor.rejected or monitor.unanswered:
            return f"the edge {label} cannot connect from {self._edges.address} to {endpoint}; is a firewall between?"
        return None
