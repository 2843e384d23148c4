"""Save a frame, and start and stop recordings, for a page. The names are chosen here, and no file is replaced."""

import itertools
import logging
import threading
import time
from pathlib import Path
from typing import Any

from oamflow.core.errors import explain
from oamflow.live.viewer import Viewer
from oamflow.runtime.scheduling.side_recording import SideRecording
from oamflow.runtime.supervision.run_control import RunControl, RunSnapshot

_log = logging.getLogger("oamflow")


class Capture:
    """Writes the sensor's frames into `folder`. A method that cannot do as it is asked raises ValueError."""

    def __init__(self, control: RunControl, viewer: Viewer, folder: Path) -> None:
        self._control, self._viewer, self._folder = control, viewer, folder.absolute()
        self._recording: dict[str, Any] | None = None  # The status of the latest `SideRecording`.
        self._names_given: set[str] = set()
        self._kind, self._ended = "", False
        self._lock = threading.Lock()

    def save(self, number: int) -> str:
        """Save the frame with this number, which the page is showing, with its counts unchanged. Return its path."""
        if not (frame := self._viewer.kept(number)):
            raise ValueError(f"frame {number:,} is no longer kept; pause, and then save")
        with self._lock:
            path = self._new_path("frame")
        recording = SideRecording(path, frame.spec)
        recording.put(frame.batch)
        recording.stop()
        recording.wait()
        if error := recording.status()["error"]:
            raise ValueError(f"the frame is not saved: {error}")
        _log.info("saved frame %s as %s", f"{number:,}", path)
        return path

    def record(self, on: bool) -> None:
        """Start or stop recording every frame of the sensor. Asking for what is so already does nothing."""
        with self._lock:
            sensor, recording = self._viewer.sensor, self._recording
            if on and (refusal := self._refusal()):
                raise ValueError(refusal)
            if sensor and on != bool(recording and not recording["done"]):
                path = self._new_path("recording") if on else None
                self._control.request_recording(sensor, path)
                if path:
                    self._recording = {"path": path, "frames": 0, "lost": 0, "done": False, "error": None}

    def status(self) -> dict[str, Any]:
        """Return the latest `recording`'s status or None, and the `refusal` if none can be started."""
        return {"recording": self._recording, "refusal": self._refusal()}

    def update(self, snapshot: RunSnapshot) -> None:
        """Follow the recording in a snapshot of the run, and tell the user when it ends."""
        with self._lock:
            tap = snapshot.taps.get(self._viewer.sensor or "", {})
            self._kind, self._ended = tap.get("kind", ""), snapshot.ended
            if not (before := self._recording) or before["done"]:
                return
            now = tap.get("recording")
            now = now if now and now["path"] == before["path"] else before
            self._recording = now = now | {"done": now["done"] or snapshot.ended}
        if now["error"]:
            _log.warning("the recording %s ended after %s frames: %s", now["path"], f"{now['frames']:,}", now["error"])
        elif now["done"] and now["frames"]:
            _log.info("recorded %s frames in %s; %s lost", f"{now['frames']:,}", now["path"], f"{now['lost']:,}")

    def _refusal(self) -> str | None:
        if self._ended:
            return "the run has ended"
        if not (sensor := self._viewer.sensor):
            return "no block gives a sensor's frames"
        recipe = self._control.plan.blocks[sensor]
        if recipe.host or recipe.replicas > 1:
            cause = "is on another host" if recipe.host else "has replicas"
            return f"{sensor} {cause}, so only a `recording_sink` can record it"
        return None

    def _new_path(self, what: str) -> str:
        """Return a path such as frame-20260131-142500.tif, with a number added if a file's name starts with that."""
        stem = f"{what}-{time.strftime('%Y%m%d-%H%M%S')}"
        suffix = ".tif" if self._kind == "image" else ".npy"
        try:
            taken = self._names_given | {path.name.partition(".")[0] for path in self._folder.iterdir()}
        except OSError as error:
            raise ValueError(f"nothing can be saved: {explain(error)}") from None
        names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
        self._names_given.add(name := next(name for name in names if name not in taken))
        return str(self._folder / f"{name}{suffix}")
