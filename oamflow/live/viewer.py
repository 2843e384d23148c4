"""Give a page the sensor's newest frame, or the one that it has paused on, with its readouts.

A frame is fetched only when a page asks, straight from the block that makes it. So no queue lies between the two,
and a slow page or a slow receiver sees fewer frames and never older ones.
"""

import math
import threading
import time
from collections import defaultdict, deque
from typing import Any

from oamflow.core.recycler import keep_freed_memory
from oamflow.core.stream import Batch, Spec
from oamflow.live.picture import Region, levels, picture
from oamflow.live.readouts import Frame, Meter
from oamflow.runtime.supervision.run_control import RunControl

_RECENT_FRAMES, _PAUSED_FRAMES = 6, 3  # Kept, so that a page can still pause on the frame that it shows.
_FRESH_SECONDS = 0.03  # A frame that came so recently is given without asking for a newer one.
# How long to wait for a newer frame, if the page has the last one, and if it has not or needs another region.
_LONG_WAIT, _SHORT_WAIT = 0.25, 0.1
_REMOTE_PERIOD = 0.2  # Whole frames from another host would take the network from the stream.
_CURRENT_SECONDS = 2.0  # Readouts are shown with frames up to this much newer than their own.
_SATURATED = "saturation: the counts that are marked in cyan are clipped; lower the exposure"


class Viewer:
    """The frames of the block `sensor`, which is None until the run has said which that is.

    A page is told to let at least `period` seconds pass between pictures.
    """

    def __init__(self, control: RunControl, meter: Meter) -> None:
        self.sensor: str | None = None
        self.period = 0.0
        self._control, self._meter = control, meter
        self._recent: defaultdict[str | None, deque[Frame]] = defaultdict(lambda: deque(maxlen=_RECENT_FRAMES))
        self._paused: deque[Frame] = deque(maxlen=_PAUSED_FRAMES)
        self._warnings: tuple[list[str], float] = [], 0.0  # Of the frame last shown, and until when they hold.
        self._changed = threading.Condition()
        control.on_frame = self._on_frame
        keep_freed_memory()

    def view(
        self, region: Region, pixel: tuple[int, int] | None, shown: int | None, paused: int | None
    ) -> dict[str, Any]:
        """Return a `region` of the newest frame, the count at a `pixel` (x, y), and all else that a page draws with it.

        It waits briefly for a frame that is newer than the number `shown`. With the number of a frame that the page has
        `paused` on, it gives that frame, if it is still kept. The result is empty until there is a frame.
        """
        if not (frame := (paused is not None and self.kept(paused)) or self._newest(shown)):
            return {}
        self._meter.request(frame, paused is not None)
        spec, counts = frame.spec, frame.batch.data[0].real
        frame.levels = frame.levels or levels(counts, spec)
        readouts = frame.readouts or (self._readouts_near(frame) if paused is None else None)
        warnings = [*(readouts["warnings"] if readouts else ()), *[_SATURATED] * bool(frame.levels["saturated"])]
        self._warnings = warnings, time.monotonic() + _CURRENT_SECONDS if paused is None else math.inf
        inside = pixel and spec.kind == "image" and 0 <= pixel[0] < spec.shape[1] and 0 <= pixel[1] < spec.shape[0]
        return {
            "block": self.sensor,
            "frame": frame.number,
            "period": self.period,
            "position": frame.position,
            "time": int(frame.batch.time[0]) / 1e9,
            "size": spec.shape[::-1],
            "pitch": spec.meta.get("pitch"),
            "pixel": [*pixel, counts[pixel[::-1]].item()] if pixel and inside else None,
            "readouts": readouts,
            **frame.levels,
            **picture(counts, spec, region),
        }

    def kept(self, number: int) -> Frame | None:
        """Return the frame with this number if it is still kept, and keep it for longer."""
        with self._changed:
            frame = next((each for each in (*self._paused, *self._recent[self.sensor]) if each.number == number), None)
            if frame:
                if frame in self._paused:
                    self._paused.remove(frame)
                self._paused.append(frame)
            return frame

    def warnings(self) -> list[str]:
        """Return the warnings about the frame that a page is showing, if one is."""
        warnings, until = self._warnings
        return warnings if time.monotonic() < until else []

    def _readouts_near(self, frame: Frame) -> dict[str, Any] | None:
        latest = self._meter.latest
        return latest.readouts if latest and frame.arrived - latest.arrived < _CURRENT_SECONDS else None

    def _last(self) -> Frame | None:
        with self._changed:
            return recent[-1] if (recent := self._recent[self.sensor]) else None

    def _newest(self, shown: int | None) -> Frame | None:
        last, sensor = self._last(), self.sensor
        age = time.monotonic() - last.arrived if last else _REMOTE_PERIOD
        if last and last.number != shown and age < _FRESH_SECONDS:
            return last
        if sensor and (age >= _REMOTE_PERIOD or not self._control.plan.blocks[sensor].host):
            self._control.request_frame(sensor)
        with self._changed:
            wait = _SHORT_WAIT if last and last.number != shown else _LONG_WAIT
            self._changed.wait_for(lambda: self._last() is not last, wait)
            return self._last()

    def _on_frame(self, block: str, spec: Spec, batch: Batch) -> None:
        with self._changed:
            recent, frame = self._recent[block], Frame(spec, batch)
            if not recent or frame.number > recent[-1].number:  # One replica may answer after another.
                recent.append(frame)
                self._changed.notify_all()
