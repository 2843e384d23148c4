from functools import partial

import numpy as np

from oamflow import Batch, Device, Duration, Field, Port, Sink, Spec
from oamflow.devices.digitiser_links import explain_link_errors, make_link
from oamflow.devices.retry import retry_until

from .._frame_checks import row_length
from ._digitiser import DigitiserBlock


class DigitiserSink(DigitiserBlock, Sink):
    """Send ring frames as a digitiser would, so that a simulation or a recording can stand in for the device.

    Its parameters are those of `digitiser_source`. A lost frame loses its packet, and shows in the counter. A
    `throttle` before it sets the rate. Its result has `frames` and `lost_frames`.
    """

    inputs = (Port("in", "ring"),)

    listen: bool = Field(True, description="Over TCP, wait for the other end to connect, as a device does.")
    timeout: Duration | None = Field(60.0, gt=0, description="Fail if the other end takes nothing for so long.")

    summary = staticmethod(Device.summary)

    def configure(self, spec: Spec) -> None:
        detectors = row_length(spec)
        listed = max(self.order, default=0) + 1 if isinstance(self.order, list) else detectors
        self._address, self._layout = self._address_and_layout(self.channels or listed)
        if self._layout.detectors != detectors:
            raise ValueError(f"`channels` and `order` describe {self._layout.detectors} detectors, not {detectors}")
        if spec.dtype.kind == "c":
            raise ValueError("a digitiser's samples are real numbers, and these are complex")
        if self._address.host_or_path == "-":
            raise ValueError("standard output holds the results; send to a named pipe")
        self._held = Batch.empty(spec)

    def open(self) -> None:
        self._link = make_link(self._address, sending=True, listen=self.listen, baud=self.baud, timeout=self.timeout)
        self._connected = self._sent = self._taken = 0

    def process(self, batch: Batch) -> None:
        self._taken += len(batch)
        batch = Batch.concatenate([self._held, batch])
        numbers = batch.seq // self.frames_per_packet
        whole = np.bincount(index := np.unique_inverse(numbers).inverse_indices)[index] == self.frames_per_packet
        self._held = batch[~whole & (numbers == numbers[-1])]
        if whole.any():
            packets = self._layout.encode(batch.data[whole], numbers[whole][:: self.frames_per_packet])
            for piece in packets if self._address.scheme == "udp" else [packets.ravel()]:
                self._send(piece.data)
            self._sent += int(whole.sum())

    def flush(self) -> None:
        if unsent := self._taken - self._sent:
            self.context.warn(f"{unsent:,} frames did not fill a packet of {self.frames_per_packet}, and were not sent")

    def close(self) -> None:
        self._link.close()

    def result(self) -> dict[str, int]:
        return {"frames": self._sent, "lost_frames": self.context.lost + self._taken - self._sent}

    def _send(self, data: memoryview) -> None:
        if not self._connected:
            with explain_link_errors(self._address, "cannot connect"):
                self._connected = retry_until(
                    self._link.connect, self.timeout, lambda: f"no reader came to {self._address}"
                )
        with explain_link_errors(self._address, "the connection broke"):
            while data:
                sent = retry_until(partial(self._link.send, data), self.timeout, lambda: "the reader has stalled")
                data = data[sent:]
