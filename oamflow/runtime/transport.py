"""Carry the edges between processes over ZeroMQ, with credit-based flow control."""

import contextlib
from collections.abc import Mapping
from typing import TypeAlias

import zmq

from oamflow.core.stream import Batch, Spec
from oamflow.runtime import wire
from oamflow.runtime.queue import FrameQueue

Socket: TypeAlias = "zmq.Socket[bytes]"


class _End:
    """One end of an edge: its queue and its socket."""

    def __init__(self, context: "zmq.Context[Socket]", queue: FrameQueue) -> None:
        self.queue = queue
        self.sent = self.received = 0  # In messages.
        self.socket = context.socket(zmq.DEALER)
        # Credits bound the bytes in flight, and no socket closes before every end is acknowledged.
        self.socket.hwm = 0
        self.socket.linger = 0
        self.socket.maxmsgsize = wire.MAX_MESSAGE_BYTES

    def send(self, message: wire.Message) -> None:
        self.sent += 1
        with contextlib.suppress(zmq.Again):  # The peer has died, and the supervisor will say so.
            self.socket.send(wire.encode(message), zmq.DONTWAIT, copy=False)

    def receive(self) -> None:
        while True:
            try:
                frame = self.socket.recv(zmq.DONTWAIT, copy=False)
            except zmq.Again:
                return
            try:
                self.handle(wire.decode(frame.buffer, self.queue.spec))
            except wire.WireError as error:
                raise wire.WireError(f"on the edge {self.queue.label}: {error}") from None
            self.received += 1

    def handle(self, message: wire.Message) -> None:
        raise wire.WireError(f"unexpected {type(message).__name__} message")


class _Sender(_End):
    def __init__(self, context: "zmq.Context[Socket]", queue: FrameQueue) -> None:
        super().__init__(context, queue)
        self._frames = self._taken = 0
        self._ended = False
        queue.on_change = self.transmit

    def transmit(self) -> None:
        queue = self.queue
        if queue.spec and not self.sent:
            self.send(queue.spec)
        while queue.held and (credit := queue.capacity - (self._frames - self._taken)) > 0:
            batch = queue.peek(min(credit, queue.batch_limit), merge=credit)
            self.send(batch)
            self._frames += len(batch)
            queue.remove(len(batch))
        if queue.end is not None and not (queue.held or self._ended or queue.closed):
            self.send(wire.End(queue.end))
            self._ended = True

    def handle(self, message: wire.Message) -> None:
        if not isinstance(message, wire.Ack):
            return super().handle(message)
        self.queue.taken = self._taken = message.taken
        self.queue.settled = message.settled
        if message.closed:
            self.queue.close()
        return self.transmit()


class _Receiver(_End):
    _acknowledged = wire.Ack(0, 0, False)

    def handle(self, message: wire.Message) -> None:
        if isinstance(message, Batch):
            self.queue.put(message)
        elif isinstance(message, wire.End):
            self.queue.finish(message.end)
        elif isinstance(message, Spec) and self.queue.spec is None:
            self.queue.start(message)
        else:
            super().handle(message)

    def acknowledge(self) -> None:
        ack = wire.Ack(self.queue.taken, self.queue.settled, self.queue.closed)
        if ack != self._acknowledged:
            self.send(ack)
            self._acknowledged = ack


class Transport:
    """One process's sockets, by edge index. Receivers bind and senders connect."""

    def __init__(self, incoming: Mapping[int, FrameQueue], outgoing: Mapping[int, FrameQueue]) -> None:
        self._context: zmq.Context[Socket] = zmq.Context()
        self._receivers = {index: _Receiver(self._context, queue) for index, queue in incoming.items()}
        self._senders = {index: _Sender(self._context, queue) for index, queue in outgoing.items()}
        self._ends: dict[Socket, _End] = {
            end.socket: end for end in (*self._receivers.values(), *self._senders.values())
        }
        self._alarm, self._bell = self._context.socket(zmq.PAIR), self._context.socket(zmq.PAIR)
        self._alarm.bind("inproc://wake")
        self._bell.connect("inproc://wake")
        self._poller = zmq.Poller()
        for socket in (self._alarm, *self._ends):
            self._poller.register(socket, zmq.POLLIN)

    @property
    def delivered(self) -> bool:
        """Whether every receiver has acknowledged the end of its stream."""
        return all(sender.queue.closed for sender in self._senders.values())

    def messages(self) -> list[int]:
        """How many have been sent, and how many received."""
        ends = self._ends.values()
        return [sum(end.sent for end in ends), sum(end.received for end in ends)]

    def bind(self, folder: str | None) -> list[tuple[int, str]]:
        """Listen for each incoming edge, on a socket file in `folder` or else on loopback."""
        for index, receiver in self._receivers.items():
            receiver.socket.bind(f"ipc://{folder}/{index}" if folder else "tcp://127.0.0.1:*")
        return [(index, end.socket.get_string(zmq.LAST_ENDPOINT)) for index, end in self._receivers.items()]

    def connect(self, endpoints: Mapping[int, str]) -> None:
        for index, sender in self._senders.items():
            sender.socket.connect(endpoints[index])

    def acknowledge(self) -> None:
        for receiver in self._receivers.values():
            receiver.acknowledge()

    def wait(self, seconds: float | None) -> list[Socket]:
        """Sleep until a message comes or `wake` is called. Give the sockets to `receive` from."""
        return [socket for socket, _ in self._poller.poll(None if seconds is None else round(1000 * seconds))]

    def receive(self, sockets: list[Socket]) -> None:
        for socket in sockets:
            if socket is self._alarm:
                socket.recv()
            else:
                self._ends[socket].receive()

    def wake(self) -> None:
        """End a `wait`. Only the control thread calls this."""
        self._bell.send(b"")
