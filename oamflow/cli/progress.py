"""Show a command's warnings and its progress on standard error."""

import contextlib
import logging
import math
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from oamflow.cli.common import print_stderr
from oamflow.core import compiling
from oamflow.core.terminal import printable_line
from oamflow.notebook.progress import ProgressText
from oamflow.runtime.supervision.monitor import Progress


class _StderrHandler(logging.Handler):
    """Prints log records. A warning is first passed through `reword`, which returns "" to leave it out."""

    def __init__(self, reword: Callable[[str], str]) -> None:
        super().__init__()
        self._reword = reword

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno < logging.WARNING:
            print_stderr(record.getMessage())
        elif message := self._reword(record.getMessage()):
            print_stderr(f"warning: {message}")


@contextlib.contextmanager
def showing_run_progress(reword: Callable[[str], str] = str, live: bool = True) -> Iterator[Progress | None]:
    """Print warnings as they come. On a terminal, also give a progress callback that keeps a table up to date."""
    log, handler = logging.getLogger("oamflow"), _StderrHandler(reword)
    display = _BlockTable() if live and sys.stderr.isatty() else None
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with compiling.announcing():
            yield display.update if display else None
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        if display:
            display.stop()


@contextlib.contextmanager
def showing_trial_progress() -> Iterator[Callable[[int, int], None]]:
    """Give a callback that shows how many trials are done: a bar on a terminal, or else a line every ten seconds."""
    terminal, shown, text = sys.stderr.isatty(), -math.inf, ProgressText("trials")

    def update(done: int, total: int) -> None:
        nonlocal shown
        if (now := time.monotonic()) - shown < (0.1 if terminal else 10):
            return
        shown, line = now, text(done, total)
        if terminal:
            # The cursor goes back to the start of the line, so that a notice overwrites the bar.
            line = f"\r{('#' * (30 * done // total)).ljust(30, '.')} {line}\x1b[K\r"
        print(line, end="" if terminal else "\n", file=sys.stderr, flush=True)

    try:
        yield update
    finally:
        if terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


class _BlockTable:
    """A table of each block's counters that is redrawn in place. Rates are means over the last 15 updates."""

    def __init__(self) -> None:
        from rich.console import Console  # Only a terminal pays for the import.
        from rich.live import Live

        # It starts at the first update, once the workers are forked, so that they inherit none of it.
        console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self._live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
        self._recent: deque[tuple[float, Mapping[str, Mapping[str, Any]]]] = deque(maxlen=15)

    def update(self, blocks: Mapping[str, Mapping[str, Any]], seconds: float) -> None:
        self._live.start()
        self._live.update(self._table(blocks, seconds) if seconds else "starting", refresh=True)

    def stop(self) -> None:
        self._live.stop()

    def _table(self, blocks: Mapping[str, Mapping[str, Any]], seconds: float) -> Any:
        from rich.table import Table

        then, before = self._recent[0] if self._recent else (0.0, {})
        self._recent.append((seconds, blocks))
        table = Table("block", "type", box=None, caption=f"{seconds:.0f} s; Ctrl-C stops", caption_justify="left")
        for heading in ("frames", "frames/s", "busy", "lost"):
            table.add_column(heading, justify="right", min_width=5)
        for name, now in blocks.items():
            rate, busy = (
                (now[key] - before.get(name, {}).get(key, 0)) / max(seconds - then, 1e-3)
                for key in ("frames", "busy_seconds")
            )
            table.add_row(
                name,
                printable_line(now["type"]),
                f"{now['frames']:,}",
                f"{rate:,.0f}",
                f"{min(busy / now['replicas'], 1):.0%}",
                f"{now['lost']:,}",
            )
        return table
