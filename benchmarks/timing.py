"""What the benchmarks share. Contenders take turns, so that a busy machine slows them alike."""

import contextlib
import statistics
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import psutil

from oamflow import Spec
from oamflow.runtime.scheduling.block_caller import BlockCaller


def opened(kind: str, spec: Spec | None, **parameters: Any) -> tuple[Any, Spec]:
    """A block that is ready to `process` frames of this `spec`, and the spec of its output."""
    assert spec
    driver = BlockCaller.alone(kind, spec, **parameters)
    return driver.block, driver.specs["out"]


def take_turns(contenders: Mapping[str, Callable[[], float]], rounds: int) -> dict[str, float]:
    """The median of what each one measures."""
    figures = [[measure() for measure in contenders.values()] for _ in range(rounds)]
    return dict(zip(contenders, map(statistics.median, zip(*figures, strict=True)), strict=True))


def timer(work: Callable[[Any], Any], inputs: Sequence[Any], seconds: float = 0.1) -> Callable[[], float]:
    """Measures the CPU seconds that `work` takes on one input. It first goes through them all, untimed."""

    def measure() -> float:
        for each in inputs:
            work(each)
        calls, started = 0, time.process_time()
        while (elapsed := time.process_time() - started) < seconds:
            for each in inputs:
                work(each)
            calls += len(inputs)
        return elapsed / calls

    return measure


@contextlib.contextmanager
def on_this_machine() -> Iterator[None]:
    """Warn at the end, on standard error, if a virtual machine's host took so much time that the figures are void."""
    before = psutil.cpu_times()
    yield
    spent = {name: now - getattr(before, name) for name, now in psutil.cpu_times()._asdict().items()}
    if (share := spent.get("steal", 0) / sum(spent.values())) > 0.03:
        print(f"warning: the host took {share:.0%} of the cores' time, so measure again", file=sys.stderr)


def figure(value: float) -> str:
    """Three significant digits."""
    return f"{float(f'{value:.3g}'):,.10g}"


def span(values: list[float], form: str) -> str:
    """The least and the greatest of some values, or just one if they print alike."""
    return " to ".join(dict.fromkeys(format(each, form) for each in (min(values), max(values))))


def ratio(value: float) -> str:
    """Three significant digits, with the sign for times."""
    return f"{value:#.3g} ×"


def heading(*cells: str) -> None:
    """Start a Markdown table."""
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)
