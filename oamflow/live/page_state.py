"""Gather what the live view shows from the snapshots and previews of a running flowgraph."""

import time
from collections import deque
from pathlib import Path
from typing import Any

from oamflow.core.hooks import has_hook
from oamflow.core.parameters import Parameter, parameters, validate
from oamflow.graph.reference import value_text
from oamflow.graph.values import Resolver, Typed
from oamflow.live.capture import Capture
from oamflow.live.readouts import Meter
from oamflow.live.refresh import FAST_REFRESH_SECONDS, RefreshInterval, runs_flat_out
from oamflow.live.sliders import sliders
from oamflow.live.traffic import measure_traffic
from oamflow.live.viewer import Viewer
from oamflow.live.warning_log import WarningLog
from oamflow.runtime.supervision.run_control import RunControl, RunSnapshot

_WATCHED_SECONDS = 1.0  # Previews stop this long after the page's last request.
_RATE_WINDOW_SECONDS = 2.0
# The most points in a BER curve. A full curve is thinned, so that it always spans the whole run.
_MAX_HISTORY_POINTS = 600
_PANEL_KINDS = {"sensor": ("image", "ring"), "profile": ("profile",), "symbols": ("amplitudes",)}


class PageState:
    """The data behind the live view. The run's thread updates it, and the server's threads read it.

    Its `viewer` has the sensor's frames, and its `capture` saves them into `folder`. Unless the run is only there to
    be `watched`, a stream that could use the time comes before the picture.
    """

    def __init__(
        self, control: RunControl, title: str, single_process: bool, meter: Meter, folder: Path, watched: bool
    ) -> None:
        self._stream_comes_first = not watched and runs_flat_out(control.plan)
        self.viewer = Viewer(control, meter)
        self.capture = Capture(control, self.viewer, folder)
        self._log = WarningLog()
        self._control, self._title, self._plan = control, title, control.plan
        self._groups = [[*self._plan.blocks]] if single_process else self._plan.groups()
        self._snapshots: deque[RunSnapshot] = deque()
        self._rate_window: tuple[RunSnapshot, RunSnapshot] | None = None
        # For each sink: (seconds, total bits, total errors).
        self._error_history: dict[str, list[tuple[float, int, int]]] = {}
        self._history_spacing = 2 * FAST_REFRESH_SECONDS
        self._last_preview_at = self._last_request_at = -_WATCHED_SECONDS
        self._settings = {name: validate(recipe.cls, recipe.arguments) for name, recipe in self._plan.blocks.items()}
        self._refresh = RefreshInterval()
        control.on_snapshot = self._on_snapshot

    def current(self) -> dict[str, Any]:
        """Return everything that the page draws, as plain data and arrays.

        Each call also shows that someone is watching, so that the blocks are asked for previews.
        """
        self._last_request_at = time.monotonic()
        if not (window := self._rate_window):
            return {"title": self._title, "seconds": 0, "pause": self._refresh.seconds}
        now, previews = window[1], self._control.previews
        panels = {panel: self._blocks_receiving(now, kinds) for panel, kinds in _PANEL_KINDS.items()}
        pictures = {
            panel: previews[names[-1]] | {"block": names[-1]}
            for panel, names in panels.items()
            if names and names[-1] in previews
        }
        if "sensor" in pictures:  # Show the peak of the raw counts, before any calibration.
            raw = previews.get(panels["sensor"][0], {})
            pictures["sensor"] |= {key: raw.get(key) for key in ("peak", "saturation")}
        return {
            "title": self._title,
            "seconds": now.seconds,
            "pause": self._refresh.seconds,
            **measure_traffic(self._plan, *window, self._groups),
            "pictures": pictures,
            "errors": dict(self._error_history),
            "controls": self._controls(now),
            "changes": [self._with_value_text(change) for change in self._control.changes[-50:]],
            "warnings": now.warnings,
            "log": self._log.entries,
            "sensor": self.viewer.sensor,
            "ended": now.ended,
            **self.capture.status(),
        }

    def set(self, name: str, text: str) -> None:
        """Change the live parameter "block.parameter". `text` is parsed like a value given to `--set`."""
        block, parameter = self._control.locate(name)
        is_text = parameters(self._plan.blocks[block].cls)[parameter].is_text
        self._control.set(name, Resolver().resolve(Typed(text), is_text))

    def _on_snapshot(self, snapshot: RunSnapshot) -> None:
        """Store a snapshot of the run's counters and, at most once per redraw, ask the blocks for new previews."""
        self._refresh.update(snapshot.seconds)
        busy = self._stream_comes_first and self._refresh.seconds > FAST_REFRESH_SECONDS and not snapshot.ended
        self.viewer.period = self._refresh.seconds if busy else 0.0
        self._snapshots.append(snapshot)
        while len(self._snapshots) > 2 and snapshot.seconds - self._snapshots[1].seconds > _RATE_WINDOW_SECONDS:
            self._snapshots.popleft()
        self.viewer.sensor = next(reversed([*snapshot.taps]), None)
        self.capture.update(snapshot)
        self._update_log(snapshot)
        self._rate_window = self._snapshots[0], snapshot
        if snapshot.ended:
            self._history_spacing = 0  # So that the curve ends on the totals.
        elif snapshot.seconds - self._last_preview_at < FAST_REFRESH_SECONDS or not snapshot.seconds:
            return
        self._last_preview_at, wanted = (
            snapshot.seconds,
            {name for name in self._blocks_receiving(snapshot, ("bits",)) if self._has_own_preview(name)},
        )
        for name in wanted:
            self._record_errors(name)
        if time.monotonic() - self._last_request_at < _WATCHED_SECONDS:
            wanted.update(
                name for kinds in _PANEL_KINDS.values() for name in self._blocks_receiving(snapshot, kinds)[-1:]
            )
            wanted.update(self._blocks_receiving(snapshot, _PANEL_KINDS["sensor"])[:1])
        for name in wanted:
            self._control.request_preview(name)

    def _update_log(self, snapshot: RunSnapshot) -> None:
        """Log the blocks' warnings, and those about the picture unless a block gives one of the same name."""
        present = snapshot.present_warnings
        own = [
            text
            for text in self.viewer.warnings()
            if not any(f": {text.partition(':')[0]}:" in each for each in present)
        ]
        self._log.update(snapshot.seconds, [*present, *own], snapshot.warnings)

    def _blocks_receiving(self, snapshot: RunSnapshot, kinds: tuple[str, ...]) -> list[str]:
        """Name the blocks whose input is of one of these kinds, in flow order.

        The list ends at the last block that makes its own preview, if there is one.
        """
        names = [
            name
            for name, kind in snapshot.input_kinds.items()
            if kind in kinds and not (kind == "image" and self._receives_partial_frames(name))
        ]
        return names[: max([k + 1 for k, name in enumerate(names) if self._has_own_preview(name)], default=len(names))]

    def _receives_partial_frames(self, name: str) -> bool:
        """Tell whether a block's input is computed only in part, by a block that can preview the whole frame."""
        sources = (edge.source for edge in self._plan.feeds(name))
        return any(self._plan.blocks[source].read_in_part and self._has_own_preview(source) for source in sources)

    def _has_own_preview(self, name: str) -> bool:
        return has_hook(self._plan.blocks[name].cls, "preview")

    def _record_errors(self, name: str) -> None:
        """Append a sink's latest totals of bits and errors to its history."""
        preview, history = self._control.previews.get(name, {}), self._error_history.get(name, [])
        if "errors" in preview and (not history or preview["seconds"] - history[-1][0] >= self._history_spacing):
            history = [*history, (preview["seconds"], preview["bits"], preview["errors"])]
            if len(history) > _MAX_HISTORY_POINTS:
                history, self._history_spacing = history[::2], 2 * preview["seconds"] / _MAX_HISTORY_POINTS
            self._error_history[name] = history

    def _controls(self, snapshot: RunSnapshot) -> list[dict[str, Any]]:
        """Describe each live parameter for the page: its name, its current value as text, its help and its sliders."""
        changed = {(change["block"], change["parameter"]): change["value"] for change in [*self._control.changes]}
        controls = []
        for block, names in snapshot.live.items():
            declared = parameters(self._plan.blocks[block].cls)
            for name in names:
                parameter, first = declared[name], self._settings[block][name]
                value = changed.get((block, name), first)
                controls.append(
                    {
                        "name": f"{block}.{name}",
                        "text": "" if value is None else _control_text(value, parameter),
                        "about": _help_text(parameter),
                        "sliders": sliders(parameter, first, value),
                    }
                )
        return controls

    def _with_value_text(self, change: dict[str, Any]) -> dict[str, Any]:
        declared = parameters(self._plan.blocks[change["block"]].cls)[change["parameter"]]
        return change | {"text": _control_text(change["value"], declared)}


def _control_text(value: Any, parameter: Parameter) -> str:
    return f"{100 * value:g}%" if parameter.is_proportion and isinstance(value, float) else value_text(value, parameter)


def _help_text(parameter: Parameter) -> str:
    units = f" Units: {', '.join(parameter.dimension.shown)}." if parameter.dimension else ""
    return (parameter.field.description or "") + units
