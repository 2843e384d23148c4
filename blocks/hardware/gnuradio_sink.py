from functools import partial
from typing import Literal

import numpy as np

from oamflow import Batch, Device, Duration, Field, Sink, Spec
from oamflow.devices.retry import retry_until
from oamflow.devices.zeromq import ZeroMqPeer
from oamflow.formats.gnuradio.messages import encode

from ._gnuradio import GnuRadioBlock, Sample

_LARGEST_BATCH_BYTES = 2**22


class GnuRadioSink(GnuRadioBlock, Sink):
    """Send any stream to one of GNU Radio's ZeroMQ PULL or SUB sources: vectors with their tags, or PDUs.

    It waits for a reader, also as `pub`, and drops nothing. Its result has `frames` and `lost_frames`.
    """

    sample: Sample | None = Field(None, description="By default uint8 for bits, and else float32 or complex64.")
    socket: Literal["push", "pub"] = Field("push", description="`push` to a PULL source, or `pub` to SUB sources.")
    bind: bool = Field(True, description="Bind the address, as GNU Radio's own sinks do.")
    timeout: Duration | None = Field(60.0, gt=0, description="Fail if the other end takes nothing for so long.")

    summary = staticmethod(Device.summary)

    def configure(self, spec: Spec) -> None:
        sample = self.sample or (
            "uint8" if spec.kind == "bits" else "complex64" if spec.dtype.kind == "c" else "float32"
        )
        if spec.dtype.kind == "c" and sample != "complex64":
            raise ValueError(f"these frames are complex, and {sample} is not")
        self._format = self._message_format(self.socket, self.bind, sample, spec.shape)

    def open(self) -> None:
        size = max(self._format.items * self._format.item_bytes, _LARGEST_BATCH_BYTES // (1000 if self.pdu else 1))
        self._peer = ZeroMqPeer(self._address, self.socket, self.bind, self.key.encode(), size)
        self._sent, self._ended = 0, False

    def process(self, batch: Batch) -> None:
        dtype = self._format.dtype
        with np.errstate(invalid="ignore"):
            if dtype.kind in "iu" and not np.array_equal(batch.data.astype(dtype), batch.data):
                raise ValueError(f"a sample is not a whole number that fits {dtype}; choose another `sample`")
        for message in encode(batch, self._format):
            retry_until(partial(self._peer.send, message), self.timeout, self._peer.describe_silence)
            if self.key and self._peer.has_keyless_subscriber:
                self.context.warn(
                    f"a SUB source with no key has subscribed, and GNU Radio's then reads the key {self.key!r} "
                    "as data; give it that Key, or leave `key` out"
                )
        self._sent += len(batch)

    def flush(self) -> None:
        self._ended = True

    def close(self) -> None:
        if not self._peer.close(self.timeout if self._ended else 0) and self._ended:
            self.context.fail(f"{self._address} did not take the last frames within the `timeout`")

    def result(self) -> dict[str, int]:
        return {"frames": self._sent, "lost_frames": self.context.lost}
