from typing import Literal

import numpy as np

from oamflow import Array, Batch, Device, Duration, Field, Size, Spec
from oamflow.net.stream_receiver import StreamReceiver

from ._zmq_link import ZmqLinkBlock


class ZmqSource(ZmqLinkBlock, Device, sender_waits=True):
    """Listen for one `zmq_sink` of another flowgraph, and give its stream as it was there.

    The stream ends when the sender's does, and fails if the sender is lost first. Its result has `frames`
    and `lost_frames`.
    """

    largest: Size = Field(32 * 2**20, ge=2**22, le=2**28, description="A larger message is refused unread.")
    timeout: Duration | None = Field(None, gt=0, description="Fail if the sender gives no frame for so long.")
    buffer: Size = Field(8 * 2**20, ge=1, description="How many bytes of frames may wait for the blocks behind.")
    when_full: Literal["wait", "drop"] = Field(
        "wait", description="At a full `buffer`, hold the sender back, or drop the oldest frames and count them."
    )

    _receiver: StreamReceiver | None = None

    def configure(self) -> Spec | None:
        self._check_link()
        return self._receiver.spec if self._receiver else None

    def open(self) -> None:
        self._receiver = StreamReceiver(self._endpoint, self._keys, int(self.largest), self.silence)
        try:
            self._wait_for_peer(self._receiver.accept, "zmq_sink")
        except BaseException:
            self._receiver.close()
            raise

    def read(self, count: int) -> Array | Batch | None:
        assert self._receiver
        if batch := self._receiver.receive():
            return batch
        if self._receiver.end is not None:
            self.context.finish(self._receiver.end)
        return np.empty(0)

    def close(self) -> None:
        assert self._receiver
        self._receiver.close()
