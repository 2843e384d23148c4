"""Check a flowgraph, run it, and report."""

from pydantic import Field

from oamflow.core.parameters import validate
from oamflow.graph.flowgraph import Flowgraph
from oamflow.graph.plan import Plan, make_plan
from oamflow.runtime.inline import run_inline
from oamflow.runtime.interrupts import Interrupts
from oamflow.runtime.monitor import Monitor, Progress
from oamflow.runtime.options import Options, TransportName
from oamflow.runtime.report import Failure, Interrupted, Report, RunError
from oamflow.runtime.supervisor import Supervisor
from oamflow.runtime.threads import one_thread


class _Options:
    transport: TransportName
    batch: int | None = Field(ge=1)


def run(
    graph: Flowgraph,
    *,
    single_process: bool = False,
    transport: TransportName = "shm",
    batch: int | None = None,
) -> Report:
    """Run a flowgraph to its end. The options change its speed, and never its results.

    Each block has a process unless it is fused or `single_process` is set. `transport` falls back
    from shared memory to ipc sockets, and from those to TCP on loopback, where they are not to be had.
    `batch` caps the frames that a block gets at once.

    Raises `FlowgraphError` before anything starts, `RunError` if a block fails, and `Interrupted`
    after Ctrl-C has drained the stream.

    >>> from oamflow import load
    >>> run(load("hello_ring", text="Hi")).results["text"]["text"]
    'Hi'
    """
    if not isinstance(graph, Flowgraph):
        raise TypeError(f"run takes a Flowgraph, such as oamflow.load('hello'), not a {type(graph).__name__}")
    options = validate(_Options, {"transport": transport, "batch": batch})
    return execute(make_plan(graph), Options(single_process, **options))


def execute(plan: Plan, options: Options, progress: Progress | None = None) -> Report:
    """`run`, for a plan."""
    interrupts = Interrupts()
    monitor = Monitor(plan, interrupts, progress)
    try:
        with interrupts.caught(), one_thread():
            if options.single_process:
                run_inline(plan, monitor, options)
            else:
                Supervisor(plan, monitor, interrupts).run(options)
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
