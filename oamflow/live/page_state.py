"""What the page shows, gathered from a run's console."""

import time
from collections import deque
from typing import Any

from oamflow.core.block import Block
from oamflow.core.parameters import Parameter, parameters, validate
from oamflow.graph.reference import value_text
from oamflow.graph.values import Resolver, Typed
from oamflow.live.refresh import QUICK_SECONDS, Refresh
from oamflow.live.traffic import traffic
from oamflow.runtime.supervision.run_control import RunControl, RunSnapshot

_WATCHED_SECONDS = 1.0  # After the page last asked. With nobody watching, no picture is made.
_RATE_SECONDS = 2.0
_HISTORY = 600  # Points of each BER curve. It is thinned when it is full, and always spans the whole run.
_PANELS = {"sensor": ("image", "ring"), "profile": ("profile",), "symbols": ("amplitudes",)}


class PageState:
    """The run's thread feeds it, and the server's read it."""

    def __init__(self, console: RunControl, title: str, single_process: bool) -> None:
        self._console, self._title, self._plan = console, title, console.plan
        self._groups = [[*self._plan.blocks]] if single_process else self._plan.groups()
        self._readings: deque[RunSnapshot] = deque()
        self._span: tuple[RunSnapshot, RunSnapshot] | None = None
        self._errors: dict[str, list[tuple[float, int, int]]] = {}  # By sink: the seconds, and the bits and errors.
        self._spacing = 2 * QUICK_SECONDS
        self._looked = self._watched = -_WATCHED_SECONDS
        self._settings = {name: validate(each.cls, each.arguments) for name, each in self._plan.blocks.items()}
        self._refresh = Refresh()
        console.on_snapshot = self._take

    def state(self) -> dict[str, Any]:
        self._watched = time.monotonic()
        if not (span := self._span):
            return {"title": self._title, "seconds": 0, "pause": self._refresh.pause}
        now, looks = span[1], self._console.previews
        panels = {panel: self._takers(now, kinds) for panel, kinds in _PANELS.items()}
        pictures = {
            panel: looks[names[-1]] | {"block": names[-1]}
            for panel, names in panels.items()
            if names and names[-1] in looks
        }
        if "sensor" in pictures:  # The counts as they were before any calibration.
            raw = looks.get(panels["sensor"][0], {})
            pictures["sensor"] |= {key: raw.get(key) for key in ("peak", "saturation")}
        return {
            "title": self._title,
            "seconds": now.seconds,
            "pause": self._refresh.pause,
            **traffic(self._plan, *span, self._groups),
            "pictures": pictures,
            "errors": dict(self._errors),
            "controls": self._controls(now),
            "changes": [self._worded(change) for change in self._console.changes[-50:]],
            "warnings": now.warnings,
        }

    def set(self, name: str, text: str) -> None:
        """Text is read as that of `--set` is."""
        block, parameter = self._console.locate(name)
        is_text = parameters(self._plan.blocks[block].cls)[parameter].is_text
        self._console.set(name, Resolver().resolve(Typed(text), is_text))

    def _take(self, reading: RunSnapshot) -> None:
        self._refresh.update(reading.seconds)
        self._readings.append(reading)
        while len(self._readings) > 2 and reading.seconds - self._readings[1].seconds > _RATE_SECONDS:
            self._readings.popleft()
        self._span = self._readings[0], reading
        if reading.seconds - self._looked < QUICK_SECONDS or not reading.seconds:
            return
        self._looked, wanted = reading.seconds, {name for name in self._takers(reading, ("bits",)) if self._adds(name)}
        for name in wanted:
            self._note_errors(name)
        if time.monotonic() - self._watched < _WATCHED_SECONDS:
            wanted.update(name for kinds in _PANELS.values() for name in self._takers(reading, kinds)[-1:])
            wanted.update(self._takers(reading, _PANELS["sensor"])[:1])
        for name in wanted:
            self._console.request_preview(name)

    def _takers(self, reading: RunSnapshot, kinds: tuple[str, ...]) -> list[str]:
        """The blocks that take these kinds, in flow order, up to the last that has something to add."""
        names = [
            name
            for name, kind in reading.input_kinds.items()
            if kind in kinds and not (kind == "image" and self._in_part(name))
        ]
        return names[: max([k + 1 for k, name in enumerate(names) if self._adds(name)], default=len(names))]

    def _in_part(self, name: str) -> bool:
        """Whether the block is given only part of each frame, by one that has a picture of the whole."""
        sources = (edge.source for edge in self._plan.feeds(name))
        return any(self._plan.blocks[source].read_in_part and self._adds(source) for source in sources)

    def _adds(self, name: str) -> bool:
        return self._plan.blocks[name].cls._show is not Block._show

    def _note_errors(self, name: str) -> None:
        look, history = self._console.previews.get(name, {}), self._errors.get(name, [])
        if "errors" in look and (not history or look["seconds"] - history[-1][0] >= self._spacing):
            history = [*history, (look["seconds"], look["bits"], look["errors"])]
            if len(history) > _HISTORY:
                history, self._spacing = history[::2], 2 * look["seconds"] / _HISTORY
            self._errors[name] = history

    def _controls(self, reading: RunSnapshot) -> list[dict[str, str]]:
        changed = {(change["block"], change["parameter"]): change["value"] for change in [*self._console.changes]}
        controls = []
        for block, names in reading.live.items():
            declared = parameters(self._plan.blocks[block].cls)
            for name in names:
                value = changed.get((block, name), self._settings[block][name])
                text = "" if value is None else value_text(value, declared[name])
                controls.append({"name": f"{block}.{name}", "text": text, "about": _about(declared[name])})
        return controls

    def _worded(self, change: dict[str, Any]) -> dict[str, Any]:
        declared = parameters(self._plan.blocks[change["block"]].cls)[change["parameter"]]
        return change | {"text": value_text(change["value"], declared)}


def _about(parameter: Parameter) -> str:
    units = f" Units: {', '.join(parameter.dimension.shown)}." if parameter.dimension else ""
    return (parameter.field.description or "") + units
