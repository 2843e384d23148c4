from typing import Any, Literal

import numpy as np
from pydantic import PositiveInt

from oamflow import Array, Batch, Device, Duration, Field, Spec, freeze, hook
from oamflow.devices.zeromq import ZeroMqPeer
from oamflow.formats.gnuradio.messages import MessageDecoder, Tags

from ._gnuradio import GnuRadioBlock, Sample

_USUAL_MESSAGE_BYTES = 2**16


class GnuRadioSource(GnuRadioBlock, Device, numbers_from_zero=True):
    """Frames from one of GNU Radio's ZeroMQ PUSH or PUB sinks: vectors with their stream tags, or PDUs.

    The stream ends after `frames`, or when GNU Radio goes away. With `tags`, what a PUB sink dropped leaves
    a gap. Its result has `frames`, `lost_frames`, and the `restarts` of GNU Radio's count.
    """

    shape: PositiveInt | tuple[PositiveInt, PositiveInt] = Field(description="A frame's samples, or [rows, columns].")
    sample: Sample = Field("float32", description="GNU Radio's byte, short, int, float or complex, by NumPy's name.")
    socket: Literal["pull", "sub"] = Field("pull", description="`pull` from a PUSH sink, or `sub` from a PUB sink.")
    bind: bool = Field(False, description="Bind the address, for a sink that connects.")
    reconnect: bool = Field(False, description="When GNU Radio goes away, wait for it to come back.")
    kind: str | None = Field(None, description="The stream's kind. By default `ring`, or `image` for two axes.")
    meta: dict[str, Any] = Field({}, description="The stream's nominal values.")
    timeout: Duration | None = Field(
        30.0, gt=0, description="Fail if no frame comes for so long. `null` waits for ever."
    )
    when_full: Literal["wait", "drop"] | None = Field(  # type: ignore[assignment]
        None, description="At a full `buffer`. By default `wait` for `pull`, and `drop` for `sub`."
    )

    def configure(self) -> Spec:
        shape = (self.shape,) if isinstance(self.shape, int) else self.shape
        self._format = self._message_format(self.socket, self.bind, self.sample, shape)
        self.when_full = self.when_full or ("wait" if self.socket == "pull" else "drop")
        return Spec(self.kind or ("ring", "image")[len(shape) - 1], self.sample, shape, self.meta)

    def open(self) -> None:
        self._decoder = MessageDecoder(self._format, lossy=self.socket == "sub" or self.reconnect)
        size = max(self._format.item_bytes, _USUAL_MESSAGE_BYTES)
        self._peer = ZeroMqPeer(self._address, self.socket, self.bind, self.key.encode(), size)
        self._key = self.key.encode() or None
        self._error: ValueError | None = None

    def read(self, count: int) -> Array | Batch | None:
        if self._error:
            raise self._error
        gone = self._peer.disconnected  # Asked first, so that its last messages are not missed.
        messages = self._peer.receive(count * self._format.items * self._format.item_bytes)
        if self._peer.wrong_socket_type:
            raise ValueError(self._peer.describe_silence())
        if gone and not (messages or self.reconnect):
            if spare := self._decoder.spare_samples:
                self.context.warn(f"the stream ended {spare:,} samples into a frame")
            return None
        decoded: list[tuple[Array, int, Tags]] = []
        try:
            decoded.extend(self._decoder.feed(body) for body in map(self._body, messages) if body)
        except ValueError as error:
            self._error = error  # For the next call, once the frames before it have been given.
        if not decoded:
            return np.empty(0)
        seq = np.concatenate([np.arange(first, first + len(frames)) for frames, first, _ in decoded])
        tags = {number: tag for *_, each in decoded for number, tag in each.items()}
        return Batch(freeze(np.concatenate([frames for frames, *_ in decoded])), seq, tags=tags)

    def close(self) -> None:
        self._peer.close(0)

    def result(self) -> dict[str, int]:
        return super().result() | {"restarts": self._decoder.restarts}

    def _body(self, parts: list[bytes]) -> bytes:
        """A message without its key. ZeroMQ matches keys by prefix, so that `oam` also lets `oam2` in."""
        if self.socket == "pull" or (len(parts) == 1 and not self.key):
            return b"".join(parts)
        self._key = parts[0] if self._key is None else self._key
        if parts[0] != self._key and not self.key:
            raise ValueError(f"messages come under the keys {self._key!r} and {parts[0]!r}; choose one as `key`")
        return b"".join(parts[1:]) if parts[0] == self._key else b""

    @hook
    def explain_silence(self) -> str:
        return self._peer.describe_silence()
