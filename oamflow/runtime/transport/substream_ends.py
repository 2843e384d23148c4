"""The two ends of a substream between processes. Each keeps a `FrameQueue` in step with the other's, over a socket."""

import contextlib

import zmq

from oamflow.core.stream import Array, Batch, Spec
from oamflow.net import wire
from oamflow.net.credit import CreditWindow
from oamflow.net.sockets import Context, new_socket
from oamflow.runtime.scheduling.frame_queue import FrameQueue
from oamflow.runtime.transport.shared_memory import MIN_SHARED_BYTES, SharedMemoryReader, SharedMemoryWriter

_DONTWAIT = int(zmq.DONTWAIT)


class SubstreamEnd:
    """A queue and its socket. With `use_shared_memory`, large batches bypass the socket where they can.

    The socket is never flushed on closing: no worker exits before every end of stream is acknowledged.
    """

    _max_message_bytes: int

    def __init__(self, context: Context, queue: FrameQueue, use_shared_memory: bool) -> None:
        self.queue = queue
        self.messages_sent = self.messages_received = 0
        self.socket = new_socket(context, zmq.DEALER, self._max_message_bytes)
        self._use_shared_memory = use_shared_memory
        self._read_shared: wire.SharedFrames | None = None
        self._last_was_large = False  # A small message is quicker to copy than to receive in place.

    def receive(self) -> None:
        """Read one message, which must be waiting, and apply it to the queue."""
        socket = self.socket
        buffer = socket.recv(_DONTWAIT, copy=False).buffer if self._last_was_large else socket.recv(_DONTWAIT)
        self._last_was_large = len(buffer) > zmq.COPY_THRESHOLD
        try:
            self._handle(wire.decode(buffer, self.queue.spec, self._read_shared))
        except wire.WireError as error:
            raise ValueError(f"on the edge {self.queue.label}: {error}") from None
        self.messages_received += 1

    def _send(self, message: wire.Message, shared_offset: int | None = None) -> None:
        self.messages_sent += 1
        encoded = wire.encode(message, shared_offset)
        try:  # noqa: SIM105 (This is quicker.)
            self.socket.send(encoded, _DONTWAIT, len(encoded) <= zmq.COPY_THRESHOLD)
        except zmq.Again:  # The peer has died, and the supervisor will say so.
            pass

    def _handle(self, message: wire.Message) -> None:
        raise NotImplementedError


class SubstreamSender(SubstreamEnd):
    """Sends whatever is put in its queue, as far as its credit allows, and applies the receiver's acknowledgements."""

    _max_message_bytes = wire.MAX_ACK_BYTES

    def __init__(self, context: Context, queue: FrameQueue, use_shared_memory: bool) -> None:
        super().__init__(context, queue, use_shared_memory)
        self._window = CreditWindow()
        self._sent_watermark = queue.watermark
        self._sent_end = False
        self._offered_memory: SharedMemoryWriter | None = None
        self._memory: SharedMemoryWriter | None = None  # The offered memory, once the receiver has opened it.
        queue.on_change, queue.allocate_shared = self._transmit, self._allocate_shared

    def _transmit(self) -> None:
        """Send what the receiver has not been told yet: the spec, frames, and then the end or the watermark."""
        queue, window = self.queue, self._window
        if not self.messages_sent and queue.spec:
            self._send_spec(queue.spec)
        while queue.queued and (credit := window.credit(queue.capacity)) > 0:
            batch = queue.peek(min(credit, queue.batch_limit), credit)
            memory = self._memory
            self._send(batch, memory.share(batch.data) if memory and batch.data.nbytes >= MIN_SHARED_BYTES else None)
            window.record_sent(count := len(batch.seq))
            self._sent_watermark = batch.seq.item(-1) + queue.partition.period
            queue.remove(count)
        if queue.queued or queue.closed or self._sent_end:
            return
        if queue.end is not None:
            self._send(wire.End(queue.end))
            self._sent_end = True
        elif queue.watermark > self._sent_watermark:
            self._send(wire.Skip(queue.watermark))
            self._sent_watermark = queue.watermark

    def _send_spec(self, spec: Spec) -> None:
        if self._use_shared_memory:
            with contextlib.suppress(OSError, OverflowError):
                # Twice the queue's capacity leaves space for the frames that blocks are working on, and for gaps.
                self._offered_memory = SharedMemoryWriter(spec, 2 * (self.queue.capacity + 1) * spec.frame_bytes)
        self._send(spec)
        if self._offered_memory:
            self._send(wire.Offer(self._offered_memory.path))

    def _allocate_shared(self, count: int) -> Array | None:
        return self._memory.allocate(count) if self._memory else None

    def _handle(self, message: wire.Message) -> None:
        if not isinstance(message, wire.Ack):
            raise wire.unexpected(message)
        self._window.record_ack(message)
        self.queue.consumed, self.queue.completed = message.taken, message.settled
        if self._offered_memory and message.freed is not None:
            self._memory = self._offered_memory
            self._memory.release(message.freed)
        if message.closed:
            self.queue.close()
        self._transmit()


class SubstreamReceiver(SubstreamEnd):
    """Puts the frames that arrive in its queue, and tells the sender how far the queue's consumer has got."""

    _max_message_bytes = wire.MAX_MESSAGE_BYTES
    _memory: SharedMemoryReader | None = None
    _acknowledged: tuple[int, int, bool] | None = (0, 0, False)

    def acknowledge(self) -> None:
        """Send the queue's totals, if they have changed since they were last sent."""
        totals = self.queue.consumed, self.queue.completed, self.queue.closed
        if totals != self._acknowledged:
            self._send(wire.Ack(*totals, self._memory.take_freed() if self._memory else None))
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
        elif isinstance(message, wire.Offer) and self._use_shared_memory and self.queue.spec and not self._memory:
            with contextlib.suppress(OSError):  # Then the offer goes unanswered, and frames come by the socket.
                self._memory = SharedMemoryReader(self.queue.spec, message.path)
                self._read_shared, self._acknowledged = self._memory.read, None
                self.acknowledge()
        else:
            raise wire.unexpected(message)
