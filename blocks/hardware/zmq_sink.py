from oamflow import Batch, Device, Field, Sink, Size, Spec
from oamflow.net.stream_sender import StreamSender

from ._zmq_link import ZmqLinkBlock


class ZmqSink(ZmqLinkBlock, Sink):
    """Send any stream to the `zmq_source` of another flowgraph, with its spec, numbers, times and tags.

    It waits for a slow receiver, and ends when that does. Its result has the `frames` that the other end
    acknowledged, and the `lost_frames` that were missing before they came here.
    """

    buffer: Size = Field(8 * 2**20, ge=1, description="How many bytes may be on their way.")

    summary = staticmethod(Device.summary)

    def configure(self, spec: Spec) -> None:
        if self._check_link().host_or_path == "*":
            raise ValueError("the host * can only be listened on; name the host of the zmq_source")
        self._spec = spec

    def open(self) -> None:
        self._sender, self._frames = StreamSender(self._endpoint, self._keys, self._spec, self.buffer, self.silence), 0
        try:
            self._wait_for_peer(self._sender.connect, "zmq_source")
        except BaseException:
            self._sender.close()
            raise

    def process(self, batch: Batch) -> None:
        self._frames += len(batch)
        self._sender.send(batch)
        if self._sender.closed:
            self.context.finish()

    def flush(self) -> None:
        self._sender.finish(self._frames + self.context.lost)
        if self._sender.acknowledged < self._frames:
            self.context.warn(f"the other end stopped after {self._sender.acknowledged:,} frames")

    def close(self) -> None:
        self._sender.close()

    def result(self) -> dict[str, int]:
        return {"frames": self._sender.acknowledged, "lost_frames": self.context.lost}
