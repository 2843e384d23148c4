"""Progress of long work: its wording, and a display that updates in place in a notebook's cell."""

import contextlib
import multiprocessing
import sys
import time
from collections.abc import Iterator, Mapping
from typing import Any

from oamflow.notebook import html

DELAY_SECONDS = 1.0  # Work that ends sooner shows nothing.
_REFRESH_SECONDS = 0.25


class ProgressText:
    """Words such as "3 of 10 trials, about 7 s left". The estimate leaves out what was done before the first call."""

    def __init__(self, unit: str) -> None:
        self._unit = unit
        self._first: tuple[int, float] | None = None

    def __call__(self, done: int, total: int | None) -> str:
        self._first = first, started = self._first or (done, time.monotonic())
        if total is None:
            return f"{done:,} {self._unit.removesuffix('s') if done == 1 else self._unit}"
        text = f"{done:,} of {total:,} {self._unit}"
        if first < done < total:
            seconds = (time.monotonic() - started) * (total - done) / (done - first)
            text += f", about {seconds:.0f} s left" if seconds < 100 else f", about {seconds / 60:.0f} min left"
        return text


class NotebookProgress:
    """One line of progress in a notebook. Outside a notebook its methods do nothing."""

    def __init__(self, title: str, unit: str) -> None:
        self._title, self._text = title, ProgressText(unit)
        self._enabled, self._due = _in_kernel(), time.monotonic() + DELAY_SECONDS
        self._handle: Any = None

    def count(self, done: int, total: int | None = None) -> None:
        """Show that `done` units of work are finished, of a `total` that may not be known."""
        self._show(self._text(done, total), done / total if total else None)

    def follow_run(self, blocks: Mapping[str, Mapping[str, Any]], seconds: float, total: int | None = None) -> None:
        """Show the frames that a run's last block has taken. Without `total`, this is a run's progress callback."""
        if frames := list(blocks.values())[-1]["frames"]:
            self.count(frames, total)
        else:
            self._show("waiting for the first frame" if seconds else "starting", None)

    def clear(self) -> None:
        """Take the line away, for good."""
        self._enabled = False
        if self._handle:
            self._handle.update({"text/plain": "", "text/html": ""}, raw=True)

    def _show(self, text: str, fraction: float | None) -> None:
        if not self._enabled or time.monotonic() < self._due:
            return
        self._due, text = time.monotonic() + _REFRESH_SECONDS, f"{self._title}: {text}"
        value = "" if fraction is None else f' value="{fraction:.4f}"'
        content = {"text/plain": text, "text/html": f"<div><progress{value}></progress> {html.escape(text)}</div>"}
        if self._handle:
            self._handle.update(content, raw=True)
        else:
            self._handle = sys.modules["IPython"].display.display(content, raw=True, display_id=True)


@contextlib.contextmanager
def notebook_progress(title: str, unit: str = "frames") -> Iterator[NotebookProgress]:
    """Give a line of progress that appears if the `with` block takes over a second, and goes when it ends."""
    progress = NotebookProgress(title, unit)
    try:
        yield progress
    finally:
        progress.clear()


def _in_kernel() -> bool:
    """Whether this process is a Jupyter kernel, and not a worker that was forked from one."""
    ipython = sys.modules.get("IPython")
    return bool(ipython and hasattr(ipython.get_ipython(), "kernel") and not multiprocessing.parent_process())
