"""The `oamflow run` command."""

import contextlib
import gc
import math
from collections.abc import Iterator
from typing import Annotated, TypeAlias

import typer

from oamflow import FlowgraphError, Interrupted, Report, RunError
from oamflow.cli.common import (
    FAILED,
    INTERRUPTED,
    FlowgraphArgument,
    SetOption,
    Transport,
    count,
    json_on_error,
    load_graph,
    print_stderr,
    printable,
)
from oamflow.cli.progress import showing_run_progress
from oamflow.core.json_text import to_json
from oamflow.core.parameters import parameters
from oamflow.graph.plan import Plan
from oamflow.graph.reference import value_text
from oamflow.live.running import serving_live_view
from oamflow.net.silence import SILENCE_SECONDS
from oamflow.runtime.launch import execute, prepare
from oamflow.runtime.supervision.run_control import RunControl

PortOption: TypeAlias = Annotated[
    int | None, typer.Option(min=1, max=65535, metavar="N", help="The live view's port. By default any free one.")
]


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
    monitor: Annotated[bool, typer.Option("--monitor", help="Serve a live view, and print its address.")] = False,
    port: PortOption = None,
    stall: Annotated[
        str | None, typer.Option(metavar="DURATION", help="Fail if no frame moves for so long, such as 60s.")
    ] = None,
    silence: Annotated[
        str, typer.Option(metavar="DURATION", help="Fail if another host does not answer for so long.")
    ] = f"{SILENCE_SECONDS:g}s",
    unencrypted: Annotated[
        bool, typer.Option("--unencrypted", help="Send frames between hosts in the clear, and from anyone.")
    ] = False,
) -> None:
    """Run a flowgraph and print its results. Ctrl-C drains it; a second one stops at once."""
    with json_on_error(as_json), showing_run_progress() as progress:
        try:
            if port and not monitor:
                raise FlowgraphError("it is the live view's; add --monitor", "--port")
            with _without_garbage_collection():
                graph = load_graph(flowgraph, settings)
                local = {"single_process": single_process, "transport": transport.value, "batch": batch}
                plan, options = prepare(graph, stall=stall, silence=silence, unencrypted=unencrypted, **local)
            with serving_live_view(graph, control := RunControl(plan), options, port or 0 if monitor else None) as (
                options,
                url,
            ):
                if url:
                    print_stderr(f"live view: {url}")
                report = execute(plan, options, progress, control)
        except (RunError, Interrupted) as early:
            report = early.report

    if as_json:
        print(to_json(vars(report)))
    elif any(block["frames"] for block in report.blocks.values()) or report.status == "ok":
        print(results_table(plan, report), flush=True)
    if report.status != "ok":
        print_stderr(report.error or "interrupted")
        raise typer.Exit(FAILED if report.error else INTERRUPTED)


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Keep the collector away from what the blocks import, since searching it would take a fifth of a short run."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def results_table(plan: Plan, report: Report) -> str:
    """Return a line for each block's result, for each change of a parameter, and for the rate."""
    rows = [(name, plan.blocks[name].cls.summary(result)) for name, result in report.results.items()]
    rows += [
        (name, f"{count(block['dropped'], 'frame')} dropped")
        for name, block in report.blocks.items()
        if block["dropped"]
    ]
    rows += [("changed", _describe_change(plan, **change)) for change in report.changes]
    rows.append(("rate", _describe_rate(plan, report)))
    indent = max(len(name) for name, _ in rows) + 2
    return "\n".join(name.ljust(indent) + printable(text) for name, text in rows)


def _describe_change(plan: Plan, block: str, parameter: str, value: object, frame: int, seconds: float) -> str:
    text = value_text(value, parameters(plan.blocks[block].cls)[parameter])
    return f"{block}.{parameter} to {text}, from frame {frame:,}"


def _describe_rate(plan: Plan, report: Report) -> str:
    """Describe the rate into the sink that took the most bits, or else the most frames."""

    def bits_and_frames(name: str) -> tuple[int, int]:
        spec, frames = plan.spec(plan.feeds(name)[0]), report.blocks[name]["frames"]
        return frames * math.prod(spec.shape) if spec and spec.kind == "bits" else 0, frames

    bits, frames = max(map(bits_and_frames, plan.blocks.keys() - {edge.source for edge in plan.edges}))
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
