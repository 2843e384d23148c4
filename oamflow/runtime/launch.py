"""Check a flowgraph, run it, and report."""

from typing import Literal

from pydantic import Field

from oamflow.core.parameters import validate
from oamflow.graph.flowgraph import Flowgraph
from oamflow.graph.plan import Plan, make_plan
from oamflow.runtime.inline import run_inline
from oamflow.runtime.interrupts import Interrupts
from oamflow.runtime.monitor import Monitor, Progress
from oamflow.runtime.report import Failure, Interrupted, Report, RunError
from oamflow.runtime.supervisor import Supervisor


class _Options:
    transport: Literal["ipc", "tcp"]
    batch: int | None = Field(ge=1)


def run(
    graph: Flowgraph,
    *,
    single_process: bool = False,
    transport: Literal["ipc", "tcp"] = "ipc",
    batch: int | None = None,
) -> Report:
    """Run a flowgraph to its end. The options change its speed, and never its results.

    Each block has a process unless it is fused or `single_process` is set. `transport` falls back
    to TCP on loopback where ipc is not to be had. `batch` caps the frames that a block gets at once.

    Raises `FlowgraphError` before anything starts, `RunError` if a block fails, and `Interrupted`
    after Ctrl-C has drained the stream.

    >>> from oamflow import load
    >>> run(load("hello_ring", text="Hi")).results["text"]["text"]
    'Hi'
    """
    if not isinstance(graph, Flowgraph):
        raise TypeError(f"run takes a Flowgraph, such as oamflow.load('hello'), not a {type(graph).__name__}")
    options = validate(_Options, {"transport": transport, "batch": batch})
    return execute(make_plan(graph), single_process, **options)


def execute(
    plan: Plan, single_process: bool, transport: str, batch: int | None, progress: Progress | None = None
) -> Report:
    """`run`, for a plan."""
    interrupts = Interrupts()
    monitor = Monitor(plan, interrupts, progress)
    try:
        with interrupts.caught():
            if single_process:
                run_inline(plan, monitor, interrupts, batch)
            else:
                Supervisor(plan, monitor, interrupts).run(transport, batch)
        if message := monitor.failure():
            raise Failure(message)
    except KeyboardInterrupt:
        interrupts.count += 1
    except Failure as failure:
        error = RunError(monitor.report("failed", str(failure)))
        if failure.details:
            error.add_note(f"\nIn the block:\n{failure.details.rstrip()}")
        raise error from None
    if interrupts.count:
        raise Interrupted(monitor.report("interrupted"))
    return monitor.report("ok")
