"""One worker's lanes to and from other hosts: TCP, with CURVE. Its secret key never leaves its process."""

import time
from collections.abc import Iterable
from dataclasses import dataclass

import zmq

from oamflow.net import wire
from oamflow.net.authentication import ConnectionMonitor, Context, CurveAuthenticator, Socket
from oamflow.net.keys import Keys
from oamflow.net.silence import CHECK_SECONDS, send_pings
from oamflow.runtime.options import Options
from oamflow.runtime.transport.partitions import edge_of


@dataclass(frozen=True)
class RemoteEdges:
    """A worker's host: its address, and the edges that leave or enter it, each with its frames' size if known."""

    address: str
    edges: dict[int, int | None]


class RemoteLinks:
    def __init__(self, context: Context, site: RemoteEdges, options: Options) -> None:
        self._site, self._silence = site, options.silence
        self._gate = CurveAuthenticator(context, None if options.unencrypted else Keys.new())
        self._lines: dict[Socket, tuple[ConnectionMonitor, str, str]] = {}
        self._check_due = 0.0

    def __contains__(self, lane: str) -> bool:
        return edge_of(lane) in self._site.edges

    @property
    def public_key(self) -> bytes | None:
        return self._gate.keys.public if self._gate.keys else None

    def admit(self, public_keys: Iterable[bytes]) -> None:
        self._gate.admit(public_keys)

    def bind(self, lane: str, socket: Socket) -> None:
        if size := self._site.edges[edge_of(lane)]:
            socket.maxmsgsize = max(size, wire.BATCH_BYTES) + wire.MAX_HEADER_BYTES + 2**10
        self._gate.serve(socket)
        send_pings(socket)  # The sender's own wait behind its frames.
        socket.ipv6 = ":" in self._site.address
        socket.bind(any_port(self._site.address))

    def connect(self, socket: Socket, endpoint: str, public_key: bytes | None, label: str) -> Socket:
        """Give the socket on which news of the connection comes."""
        socket.reconnect_ivl = -1  # What was on its way would be lost, and with it the credit for more.
        socket.ipv6 = "[" in endpoint
        self._gate.call(socket, public_key)
        line = ConnectionMonitor(socket, endpoint, self._silence)
        self._lines[line.events] = line, endpoint, label
        try:
            socket.connect(endpoint)
        except zmq.ZMQError as error:
            raise ValueError(f"the edge {label} cannot connect to {endpoint}: {error}") from None
        return line.events

    def longest_wait(self, seconds: float | None) -> float | None:
        """Silence raises no event, so a worker that sends to another host cannot sleep for long."""
        return CHECK_SECONDS if self._lines and (seconds is None or seconds > CHECK_SECONDS) else seconds

    def due(self) -> list[Socket]:
        """The sockets to ask `trouble` about though they have no news: all of them, every `CHECK_SECONDS`."""
        if (now := time.monotonic()) < self._check_due:
            return []
        self._check_due = now + CHECK_SECONDS
        return list(self._lines)

    def trouble(self, events: Socket) -> str | None:
        line, endpoint, label = self._lines[events]
        if line.update().broken:
            return (
                f"the edge {label} lost its connection to {endpoint}: it was reset, or silent for {self._silence:g} s"
            )
        if line.turned_away or line.unanswered:
            return f"the edge {label} cannot connect from {self._site.address} to {endpoint}; is a firewall between?"
        return None


def any_port(address: str) -> str:
    return f"tcp://[{address}]:*" if ":" in address else f"tcp://{address}:*"
