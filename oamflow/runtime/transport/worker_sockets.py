"""One process's sockets, and its wait for any of them."""

import contextlib
import math
import socket
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import zmq

from oamflow.net import wire
from oamflow.net.authentication import Context, Socket
from oamflow.runtime.options import Options
from oamflow.runtime.scheduling.frame_queue import FrameQueue
from oamflow.runtime.transport.loopback import Loopback
from oamflow.runtime.transport.remote_links import RemoteEdges, RemoteLinks
from oamflow.runtime.transport.substream_ends import End, Receiver, Sender

_POLLIN = int(zmq.POLLIN)


class Listening(NamedTuple):
    """What the other workers need to connect to one."""

    endpoints: dict[str, str]  # By lane.
    public_key: bytes | None  # For lanes from other hosts.
    password: bytes  # For lanes on loopback.


class WorkerSockets:
    """The ends of the lanes, by their keys. Receivers bind and senders connect.

    Within a host they use socket files in `folder`, or else loopback. `on_cut` is told of a lost lane to another.
    """

    def __init__(
        self,
        incoming: Mapping[str, FrameQueue],
        outgoing: Mapping[str, FrameQueue],
        options: Options,
        folder: str | None,
        site: RemoteEdges | None,
        on_cut: Callable[[str], None],
    ) -> None:
        local: Context = zmq.Context()
        remote: Context = zmq.Context() if site else local  # Each context has one authenticator.
        self._folder, self._on_cut = folder, on_cut
        self._loopback = None if folder else Loopback(local)
        self._crossing = RemoteLinks(remote, site, options) if site else None

        def context(key: str) -> Context:
            return remote if key in (self._crossing or ()) else local

        def shares(key: str) -> bool:
            return options.transport == "shm" and folder is not None and key not in (self._crossing or ())

        self._receivers = {key: Receiver(context(key), queue, shares(key)) for key, queue in incoming.items()}
        self._senders = {key: Sender(context(key), queue, shares(key)) for key, queue in outgoing.items()}
        self._ends: dict[Socket, End] = {
            end.socket: end for end in (*self._receivers.values(), *self._senders.values())
        }
        self._alarm, self._bell = socket.socketpair()
        self._bell.setblocking(False)
        self._polled: list[tuple[Any, int]] = [(each, _POLLIN) for each in (self._alarm.fileno(), *self._ends)]

    @property
    def delivered(self) -> bool:
        """Whether every receiver has acknowledged the end of its stream."""
        return all(sender.queue.closed for sender in self._senders.values())

    def messages(self) -> list[int]:
        """How many have been sent, and how many received."""
        ends = self._ends.values()
        return [sum(end.sent for end in ends), sum(end.received for end in ends)]

    def bind(self) -> Listening:
        """Listen for each incoming lane."""
        for key, receiver in self._receivers.items():
            if self._crossing and key in self._crossing:
                self._crossing.bind(key, receiver.socket)
            elif self._loopback:
                self._loopback.bind(receiver.socket)
            else:
                receiver.socket.bind(f"ipc://{self._folder}/{key}")
        endpoints = {key: end.socket.get_string(zmq.LAST_ENDPOINT) for key, end in self._receivers.items()}
        public_key = self._crossing.public_key if self._crossing else None
        return Listening(endpoints, public_key, self._loopback.password if self._loopback else b"")

    def connect(self, bound: list[Any]) -> None:
        """Take what every worker's `bind` gave, each as the list that a pipe makes of it."""
        workers = [Listening(*each) for each in bound]
        receivers = {key: worker for worker in workers for key in worker.endpoints}
        if self._crossing:
            self._crossing.admit(worker.public_key for worker in workers if worker.public_key)
        for key, sender in self._senders.items():
            endpoints, public_key, password = receivers[key]
            sender.socket.maxmsgsize = wire.MAX_ACK_BYTES
            if self._crossing and key in self._crossing:
                events = self._crossing.connect(sender.socket, endpoints[key], public_key, sender.queue.label)
                self._polled.append((events, _POLLIN))
            elif self._loopback:
                self._loopback.connect(sender.socket, endpoints[key], password)
            else:
                sender.socket.connect(endpoints[key])

    def acknowledge(self) -> None:
        for receiver in self._receivers.values():
            receiver.acknowledge()

    def wait(self, seconds: float | None) -> list[tuple[Any, int]]:
        """Sleep until a message comes or `wake` is called. Give what to `receive` from."""
        seconds = self._crossing.longest_wait(seconds) if self._crossing else seconds
        ready = zmq.zmq_poll(self._polled, -1 if seconds is None else math.ceil(1000 * seconds))
        return [*ready, *((events, _POLLIN) for events in self._crossing.due())] if self._crossing else ready

    def receive(self, ready: list[tuple[Any, int]], everything: bool) -> None:
        """Take one message from each socket that is ready, or else all that are waiting."""
        while ready:
            for each, _ in ready:
                if each in self._ends:
                    self._ends[each].receive()
                elif isinstance(each, int):
                    self._alarm.recv(4096)
                elif self._crossing and (trouble := self._crossing.trouble(each)):
                    self._on_cut(trouble)
            ready = self.wait(0) if everything else []

    def wake(self) -> None:
        """End a `wait`, from any thread."""
        with contextlib.suppress(BlockingIOError):  # Then it has been woken enough.
            self._bell.send(b"!")
