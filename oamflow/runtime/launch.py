"""`oamflow.run`: check a flowgraph, run it in one process or in many, and return its report."""

from typing import Any

from pydantic import Field

from oamflow.core import compiling
from oamflow.core.errors import FlowgraphError
from oamflow.core.parameters import validate
from oamflow.core.units import Duration
from oamflow.graph.flowgraph import Flowgraph
from oamflow.graph.plan import Plan, complete, outline
from oamflow.net.silence import SILENCE_SECONDS
from oamflow.notebook.progress import notebook_progress
from oamflow.runtime.options import Options, TransportName
from oamflow.runtime.report import Failure, Interrupted, Report, RunError
from oamflow.runtime.single_process import run_in_this_process
from oamflow.runtime.supervision.interrupts import Interrupts
from oamflow.runtime.supervision.monitor import Monitor, Progress
from oamflow.runtime.supervision.run_control import RunControl
from oamflow.runtime.supervision.supervisor import Supervisor
from oamflow.runtime.supervision.thread_limits import one_thread


class _Options:
    """The options of `run`, declared as a block's parameters are, so that they are checked in the same way."""

    single_process: bool = False
    transport: TransportName = "shm"
    batch: int | None = Field(None, ge=1)
    unencrypted: bool = False
    silence: Duration = Field(SILENCE_SECONDS, ge=1, le=3600)
    stall: Duration | None = Field(None, gt=0)


def run(
    graph: Flowgraph,
    *,
    single_process: bool = False,
    transport: TransportName = "shm",
    batch: int | None = None,
    unencrypted: bool = False,
    silence: float = SILENCE_SECONDS,
    stall: float | None = None,
) -> Report:
    """Run a flowgraph to its end. The options change its speed, and never its results.

    Each block has a process unless it is fused or `single_process` is set. `transport` falls back
    from shared memory to ipc sockets, and from those to TCP on loopback, where a system lacks them.
    `batch` caps the frames that a block gets at once. Frames between hosts are encrypted unless `unencrypted`
    is set. The run fails if a host is silent for `silence` seconds, or if no frame moves for `stall` seconds.

    Raises `FlowgraphError` before anything starts, `RunError` if a block fails, and `Interrupted`
    after Ctrl-C has drained the stream.

    >>> from oamflow import load
    >>> run(load("hello_ring", text="Hi")).results["text"]["text"]
    'Hi'
    """
    local = {"single_process": single_process, "transport": transport, "batch": batch, "stall": stall}
    with compiling.announcing(), notebook_progress("run") as progress:  # The check may compile kernels too.
        return execute(*prepare(graph, unencrypted=unencrypted, silence=silence, **local), progress.follow_run)


def prepare(graph: Flowgraph, **run_options: Any) -> tuple[Plan, Options]:
    """Check a flowgraph and the options of `run`, and return both in the form that `execute` takes."""
    if not isinstance(graph, Flowgraph):
        raise TypeError(f"run takes a Flowgraph, such as oamflow.load('hello'), not a {type(graph).__name__}")
    try:
        options = Options(**validate(_Options, run_options))
    except ValueError as error:
        raise FlowgraphError(str(error)) from None
    if options.single_process and options.stall:
        raise FlowgraphError("a single process cannot be ended at a stall, since the block that is stuck has it")
    plan = outline(graph)
    return complete(plan.on_one_host() if options.single_process else plan), options


def execute(
    plan: Plan,
    options: Options,
    progress: Progress | None = None,
    control: RunControl | None = None,
    interrupts: Interrupts | None = None,
) -> Report:
    """Run a checked plan to its end, and return or raise as `run` does.

    `progress` is called a few times a second. `control` and `interrupts` let another thread steer and stop the run.
    """
    interrupts, control = interrupts or Interrupts(), control or RunControl(plan)
    monitor = Monitor(plan, interrupts, progress, control)
    try:
        with interrupts.caught(), one_thread(), compiling.announcing():
            if options.single_process:
                run_in_this_process(plan, monitor, options)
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
    finally:
        control.close()
    if interrupts.count:
        raise Interrupted(monitor.report("interrupted"))
    return monitor.report("ok")
