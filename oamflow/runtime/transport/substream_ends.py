"""The two ends of a lane between processes: a ZeroMQ socket each, with credit-based flow control."""

import contextlib

import zmq

from oamflow.core.stream import Array, Batch, Spec
from oamflow.net import wire
from oamflow.net.authentication import Context, Socket
from oamflow.runtime.scheduling.frame_queue import FrameQueue
from oamflow.runtime.transport import shared_memory

_DONTWAIT = int(zmq.DONTWAIT)


class End:
    """A queue and its socket. `shares` says whether large payloads may go by shared memory."""

    def __init__(self, context: Context, queue: FrameQueue, shares: bool) -> None:
        self.queue = queue
        self.sent = self.received = 0  # In messages.
        self.socket: Socket = context.socket(zmq.DEALER)
        # Credits bound the bytes in flight, and no socket closes before every end is acknowledged.
        self.socket.hwm = 0
        self.socket.linger = 0
        self.socket.maxmsgsize = wire.MAX_MESSAGE_BYTES
        self._shares = shares
        self._borrow: wire.Borrow | None = None
        self._large = False  # Whether the last message was. A small one is quicker to copy than to share.

    def receive(self) -> None:
        """Take one message, which has to be there."""
        buffer = self.socket.recv(_DONTWAIT, copy=False).buffer if self._large else self.socket.recv(_DONTWAIT)
        self._large = len(buffer) > zmq.COPY_THRESHOLD
        try:
            self._handle(wire.decode(buffer, self.queue.spec, self._borrow))
        except wire.WireError as error:
            raise ValueError(f"on the edge {self.queue.label}: {error}") from None
        self.received += 1

    def _send(self, message: wire.Message, at: int | None = None) -> None:
        self.sent += 1
        encoded = wire.encode(message, at)
        try:  # noqa: SIM105 (This is quicker.)
            self.socket.send(encoded, _DONTWAIT, len(encoded) <= zmq.COPY_THRESHOLD)
        except zmq.Again:  # The peer has died, and the supervisor will say so.
            pass

    def _handle(self, message: wire.Message) -> None:
        raise wire.WireError(f"unexpected {type(message).__name__} message")


class Sender(End):
    def __init__(self, context: Context, queue: FrameQueue, shares: bool) -> None:
        super().__init__(context, queue, shares)
        self._frames = self._taken = 0
        self._seen = queue.watermark  # As the receiver has it.
        self._ended = False
        self._offered: shared_memory.SharedMemoryWriter | None = None
        self._lender: shared_memory.SharedMemoryWriter | None = None  # Once the receiver has opened it.
        queue.on_change, queue.allocate_shared = self._transmit, self._empty

    def _transmit(self) -> None:
        queue = self.queue
        if not self.sent and queue.spec:
            self._begin(queue.spec)
        while queue.queued and (credit := queue.capacity - (self._frames - self._taken)) > 0:
            batch = queue.peek(min(credit, queue.batch_limit), credit)
            large = self._lender and batch.data.nbytes >= shared_memory.SMALLEST
            self._send(batch, self._lender.lend(batch.data) if self._lender and large else None)
            self._frames += len(batch)
            self._seen = int(batch.seq[-1]) + queue.partition.period
            queue.remove(len(batch))
        if queue.queued or queue.closed or self._ended:
            return
        if queue.end is not None:
            self._send(wire.End(queue.end))
            self._ended = True
        elif queue.watermark > self._seen:
            self._send(wire.Skip(queue.watermark))
            self._seen = queue.watermark

    def _begin(self, spec: Spec) -> None:
        if self._shares:
            with contextlib.suppress(OSError, OverflowError):
                # Twice what may wait, for what the blocks are working on and for the gaps between.
                self._offered = shared_memory.SharedMemoryWriter(spec, 2 * (self.queue.capacity + 1) * spec.frame_bytes)
        self._send(spec)
        if self._offered:
            self._send(wire.Offer(self._offered.path))

    def _empty(self, count: int) -> Array | None:
        return self._lender.empty(count) if self._lender else None

    def _handle(self, message: wire.Message) -> None:
        if not isinstance(message, wire.Ack):
            return super()._handle(message)
        self.queue.consumed = self._taken = message.taken
        self.queue.completed = message.settled
        if self._offered and message.freed is not None:
            self._lender = self._offered
            self._lender.take_back(message.freed)
        if message.closed:
            self.queue.close()
        return self._transmit()


class Receiver(End):
    _borrower: shared_memory.SharedMemoryReader | None = None
    _acknowledged: tuple[int, int, bool] | None = (0, 0, False)

    def acknowledge(self) -> None:
        totals = self.queue.consumed, self.queue.completed, self.queue.closed
        if totals != self._acknowledged:
            self._send(wire.Ack(*totals, self._borrower.unused() if self._borrower else None))
            self._acknowledged = totals

    def _handle(self, message: wire.Message) -> None:
        if isinstance(message, Batch):
            self.queue.put(message)
        elif isinstance(message, wire.Skip):
            self.queue.advance_watermark(message.number)
        elif isinstance(message, wire.End):
            self.queue.finish(message.end)
        elif isinstance(message, Spec) and self.queue.spec is None:
            self.queue.start(message)
        elif isinstance(message, wire.Offer) and self._shares and self.queue.spec and not self._borrower:
            with contextlib.suppress(OSError):  # Then the offer goes unanswered, and frames come by the socket.
                self._borrower = shared_memory.SharedMemoryReader(self.queue.spec, message.path)
                self._borrow, self._acknowledged = self._borrower.borrow, None
                self.acknowledge()
        else:
            super()._handle(message)
