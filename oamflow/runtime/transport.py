"""One process's sockets, and its wait for any of them."""

import contextlib
import math
import socket
from collections.abc import Mapping
from typing import Any

import zmq

from oamflow.runtime.ends import End, Receiver, Sender, Socket
from oamflow.runtime.queue import FrameQueue

_POLLIN = int(zmq.POLLIN)


class Transport:
    """The ends of the lanes, by their keys. Receivers bind and senders connect."""

    def __init__(self, incoming: Mapping[str, FrameQueue], outgoing: Mapping[str, FrameQueue], shares: bool) -> None:
        self._context: zmq.Context[Socket] = zmq.Context()
        self._receivers = {key: Receiver(self._context, queue, shares) for key, queue in incoming.items()}
        self._senders = {key: Sender(self._context, queue, shares) for key, queue in outgoing.items()}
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

    def bind(self, folder: str | None) -> list[tuple[str, str]]:
        """Listen for each incoming lane, on a socket file in `folder` or else on loopback."""
        for key, receiver in self._receivers.items():
            receiver.socket.bind(f"ipc://{folder}/{key}" if folder else "tcp://127.0.0.1:*")
        return [(key, end.socket.get_string(zmq.LAST_ENDPOINT)) for key, end in self._receivers.items()]

    def connect(self, endpoints: Mapping[str, str]) -> None:
        for key, sender in self._senders.items():
            sender.socket.connect(endpoints[key])

    def acknowledge(self) -> None:
        for receiver in self._receivers.values():
            receiver.acknowledge()

    def wait(self, seconds: float | None) -> list[tuple[Any, int]]:
        """Sleep until a message comes or `wake` is called. Give what to `receive` from."""
        return zmq.zmq_poll(self._polled, -1 if seconds is None else math.ceil(1000 * seconds))

    def receive(self, ready: list[tuple[Any, int]], everything: bool) -> None:
        """Take one message from each socket that is ready, or else all that are waiting."""
        while ready:
            for each, _ in ready:
                if each in self._ends:
                    self._ends[each].receive()
                else:
                    self._alarm.recv(4096)
            ready = self.wait(0) if everything else []

    def wake(self) -> None:
        """End a `wait`, from any thread."""
        with contextlib.suppress(BlockingIOError):  # Then it has been woken enough.
            self._bell.send(b"!")
