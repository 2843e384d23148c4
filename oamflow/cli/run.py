"""`oamflow run`."""

import contextlib
import gc
import json
import math
from collections.abc import Iterator
from typing import Annotated

import typer

from oamflow import Interrupted, Report, RunError
from oamflow.cli.common import (
    FAILED,
    INTERRUPTED,
    FlowgraphArgument,
    SetOption,
    Transport,
    complain,
    count,
    json_on_error,
    jsonable,
    load_plan,
    printable,
    stdout_to_stderr,
)
from oamflow.cli.progress import watching
from oamflow.graph.plan import Plan
from oamflow.runtime.launch import execute
from oamflow.runtime.options import Options


def run(
    flowgraph: FlowgraphArgument,
    settings: SetOption = None,
    single_process: Annotated[bool, typer.Option("--single-process", help="Run every block in this process.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the report as one JSON object.")] = False,
    transport: Annotated[
        Transport, typer.Option(help="Between processes: shared memory, ipc sockets alone, or TCP on loopback.")
    ] = Transport.shm,
    batch: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Give a block at most N frames at once.")
    ] = None,
) -> None:
    """Run a flowgraph and print its results. Ctrl-C drains it; a second one stops at once."""
    try:
        quiet = stdout_to_stderr() if as_json else contextlib.nullcontext()
        with json_on_error(as_json), quiet, watching() as progress:
            with _uncollected():
                plan = load_plan(flowgraph, settings)
            report = execute(plan, Options(single_process, transport.value, batch), progress)
    except (RunError, Interrupted) as early:
        report = early.report
    except KeyboardInterrupt:  # While the flowgraph was being checked.
        if as_json:
            print(json.dumps({"status": "interrupted", "error": None}))
        raise typer.Exit(INTERRUPTED) from None

    if as_json:
        print(json.dumps(jsonable(vars(report))))
    elif any(block["frames"] for block in report.blocks.values()) or report.status == "ok":
        print(_table(plan, report), flush=True)
    if report.status != "ok":
        complain(report.error or "interrupted")
        raise typer.Exit(FAILED if report.error else INTERRUPTED)


@contextlib.contextmanager
def _uncollected() -> Iterator[None]:
    """What the blocks import stays for good, and searching it for garbage takes a fifth of a short run."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _table(plan: Plan, report: Report) -> str:
    rows = [(name, plan.blocks[name].cls.summary(result)) for name, result in report.results.items()]
    rows += [
        (name, f"{count(block['dropped'], 'frame')} dropped")
        for name, block in report.blocks.items()
        if block["dropped"]
    ]
    rows.append(("rate", _rate(plan, report)))
    indent = max(len(name) for name, _ in rows) + 2
    return "\n".join(name.ljust(indent) + printable(text) for name, text in rows)


def _rate(plan: Plan, report: Report) -> str:
    """The rate into the sink that took the most bits, or else the most frames."""

    def taken(name: str) -> tuple[int, int]:
        spec, frames = plan.spec(plan.feeds(name)[0]), report.blocks[name]["frames"]
        return frames * math.prod(spec.shape) if spec and spec.kind == "bits" else 0, frames

    bits, frames = max(map(taken, plan.blocks.keys() - {edge.source for edge in plan.edges}))
    seconds = max(report.stream_seconds, 1e-9)
    rates = [f"{frames / seconds:,.{1 if frames < 100 * seconds else 0}f} frames/s"]
    if bits:
        rates.append(
            f"{bits / seconds / 1e6:,.2f} Mbit/s" if bits >= 1e6 * seconds else f"{bits / seconds / 1e3:.3g} kbit/s"
        )
    return (
        f"{', '.join(rates)}: {count(frames, 'frame')} in {seconds:.3g} s, "
        f"plus {report.seconds - seconds:.2g} s to start and stop {count(report.processes, 'process')}"
    )
