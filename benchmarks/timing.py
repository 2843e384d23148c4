"""What the benchmarks share. Contenders take turns, so that a busy machine slows them alike."""

import contextlib
import statistics
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import psutil

from oamflow import Spec
from oamflow.graph.declarations import Recipe
from oamflow.graph.registry import block_class
from oamflow.runtime.scheduling.block_caller import BlockCaller


def opened(kind: str, spec: Spec | None, **parameters: Any) -> tuple[Any, Spec]:
    """A block that is ready to `process` frames of this `spec`, and the spec of its output."""
    assert spec
    driver = BlockCaller(Recipe(kind, kind, block_class(kind), parameters, None, "").build(0, {"out"}))
    driver.configure({"in": spec})
    driver.open()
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
    """End by saying how much time a virtual machine's host took away. Beyond a few percent, measure again."""
    before = psutil.cpu_times()
    yield
    spent = {name: now - getattr(before, name) for name, now in psutil.cpu_times()._asdict().items()}
    print(f"\n{psutil.cpu_count()} cores, with {spent.get('steal', 0) / sum(spent.values()):.1%} of their time stolen")


def figure(value: float) -> str:
    """Three significant digits."""
    return f"{float(f'{value:.3g}'):,.10g}"


def span(values: list[float], form: str) -> str:
    """The least and the greatest of some values, or just one if they print alike."""
    return " to ".join(dict.fromkeys(format(each, form) for each in (min(values), max(values))))


def verdict(ratio: float, *, least: float = 0.0, most: float = 0.0) -> str:
    """A ratio beside its target."""
    met = ratio <= most if most else ratio >= least
    return f"{ratio:.2f} × (target {f'within {most:g}' if most else f'{least:g}'} ×{'' if met else ': **missed**'})"


def heading(*cells: str) -> None:
    """Start a Markdown table."""
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)
