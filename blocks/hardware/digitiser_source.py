import time
from collections.abc import Sequence
from typing import Any, Literal

from oamflow import Batch, Device, Field, Port, Spec, freeze, hook
from oamflow.devices.digitiser_links import WAIT_SECONDS, explain_link_errors, make_link
from oamflow.formats.digitiser.decoder import PacketDecoder
from oamflow.formats.digitiser.splitter import Chunk, StreamState

from ._digitiser import DigitiserBlock


class DigitiserSource(DigitiserBlock, Device, numbers_from_zero=True):
    """Ring frames from a digitiser that streams interleaved samples over TCP, UDP, a serial port or a pipe.

    With a sync word or a counter it finds the packets again after damage, and with a counter it puts them in
    order. The stream ends when the other end closes. Its result has `frames`, `lost_frames`, the packets that were
    `repeated`, `reordered` or `damaged`, `skipped_bytes`, the counter's `restarts`, and `reconnects`.
    """

    outputs = (Port("out", "ring"),)

    channels: int = Field(ge=1, le=2**16, description="The samples in a frame as it is sent.")
    reorder: int = Field(16, ge=0, le=256, description="How many packets may wait for an earlier one.")
    reconnect: bool = Field(False, description="Keep trying, until the `timeout`, when the other end is not there.")
    meta: dict[str, Any] = Field({}, description="Nominal values, such as `black_level`, `fill` or `arc`.")
    when_full: Literal["wait", "drop"] | None = Field(  # type: ignore[assignment]
        None, description="At a full `buffer`. By default `wait` for TCP and pipes, and `drop` for the others."
    )

    def configure(self) -> Spec:
        self._address, self._layout = address, layout = self._address_and_layout(self.channels)
        self.when_full = self.when_full or ("wait" if address.scheme in ("tcp", "pipe") else "drop")
        saturation = {"saturation": layout.limits[1]} if layout.limits else {}
        return Spec("ring", layout.dtype, (layout.detectors,), saturation | self.meta)

    def open(self) -> None:
        self._decoder = PacketDecoder(self._layout, self.reorder, datagrams=self._address.scheme == "udp")
        self._link = make_link(self._address, sending=False, listen=self.listen, baud=self.baud)
        self._connections = 0
        self._connected = False
        self._end: OSError | EOFError | None = None
        self._connect()

    def read(self, count: int) -> Batch | None:
        if self._end and not self.reconnect:
            self._report_end()
            return None
        if not (self._connected or self._connect()):
            return self._decode([], "paused")
        try:
            with explain_link_errors(self._address, "the connection broke"):
                chunks = self._link.receive(self._decoder.receive_buffer())
            if chunks is not None:
                return self._decode(chunks, "flowing" if chunks else "paused")
            self._end = EOFError(f"{self._address}: the other end closed")
        except OSError as error:
            self._end = error
        self._link.disconnect()
        self._connected = False
        time.sleep(WAIT_SECONDS * self.reconnect)
        return self._decode([], "ended")

    def flush(self) -> Batch:
        return self._decode([], "paused")

    def close(self) -> None:
        self._link.close()

    def result(self) -> dict[str, int]:
        return super().result() | self._decoder.counts() | {"reconnects": max(0, self._connections - 1)}

    def _connect(self) -> bool:
        try:
            with explain_link_errors(self._address, "cannot connect" if self._address.port else "cannot open"):
                self._connected = self._link.connect()
        except OSError as error:
            if not self.reconnect:
                raise
            self._end = error
            time.sleep(4 * WAIT_SECONDS)
        if self._connected:
            self._connections += 1
            self._end = None
        if self._connections > 1 and not self.counter:
            self.context.warn("it has reconnected; with no `counter`, what was lost meanwhile is not counted")
        return self._connected

    def _decode(self, chunks: Sequence[Chunk], flow: StreamState) -> Batch:
        frames, seq = self._decoder.feed(chunks, flow)
        return Batch(freeze(frames), seq)

    def _report_end(self) -> None:
        if isinstance(self._end, OSError):
            raise self._end
        if not self._decoder.frames:
            raise ValueError(f"{self._end} before any frame: {self._decoder.explain_mismatch() or 'it sent nothing'}")
        if mismatch := self._decoder.explain_mismatch():
            self.context.warn(f"most of the stream made no frame: {mismatch}")
        if (skipped := self._decoder.counts()["skipped_bytes"]) and not (self.sync or self.counter):
            self.context.warn(
                f"the stream ended {skipped:,} bytes into a packet of {self._layout.size:,}; "
                "if the sender was not cut off, `channels` or `sample` is wrong"
            )

    @hook
    def explain_silence(self) -> str:
        if self._end:
            return getattr(self._end, "strerror", None) or str(self._end)
        if not self._connected:
            return f"nothing has connected to {self._address}"
        return self._decoder.explain_mismatch() or f"{self._address} is silent"
