"""Run every block in the calling thread, with no socket and no replicas."""

import contextlib
import os
import threading

from oamflow.core.errors import Cancelled
from oamflow.graph.plan import Plan
from oamflow.runtime.options import Options
from oamflow.runtime.report import Failure
from oamflow.runtime.scheduling.scheduler import Scheduler
from oamflow.runtime.supervision.monitor import HEARTBEAT_SECONDS, Monitor
from oamflow.runtime.supervision.termination import safe_on_termination
from oamflow.runtime.transport.partitions import Assignment


def run_in_this_process(plan: Plan, monitor: Monitor, options: Options) -> None:
    """Run a plan to its end and leave the results with the monitor. Raise `Failure` if the run fails."""
    monitor.add_worker(os.getpid(), list(plan.blocks))
    scheduler = Scheduler(plan, Assignment(list(plan.blocks)), options, monitor.receive_frame)
    with safe_on_termination(scheduler.cut_short) if plan.drives_hardware else contextlib.nullcontext():
        try:
            _run(scheduler, monitor)
        except Cancelled:  # A block gave up its wait at a second Ctrl-C.
            raise KeyboardInterrupt from None


def _run(scheduler: Scheduler, monitor: Monitor) -> None:
    pid = os.getpid()
    over, wake = threading.Event(), threading.Event()

    def watch() -> None:
        while not over.wait(HEARTBEAT_SECONDS):
            monitor.update(pid, scheduler.status())
            monitor.tick()
            for request in monitor.take_requests():
                scheduler.submit_request(*request)
                wake.set()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        if not scheduler.prepare(lambda: monitor.stopping, wake.set):
            return
        monitor.start()
        with monitor.delivering(scheduler.submit_request):
            finished = _stream(scheduler, monitor, wake)
    finally:
        monitor.end()
        over.set()
        watcher.join()
        scheduler.close()
        monitor.update(pid, scheduler.status())
        monitor.results |= scheduler.results()
    if not finished:
        raise Failure(monitor.describe_deadlock())
    if not monitor.failure():
        monitor.results |= scheduler.commit(if_empty=not monitor.stopping)
        monitor.update(pid, scheduler.status())


def _stream(scheduler: Scheduler, monitor: Monitor, wake: threading.Event) -> bool:
    """Give the blocks their turns. Return True when the stream has ended, or False at a deadlock."""
    while not scheduler.done:
        if monitor.stopping:
            scheduler.stop()
        scheduler.propagate_completion()
        if not scheduler.step():
            if scheduler.poll_interval is None:
                return False
            wake.wait(scheduler.poll_interval)
            wake.clear()
    return True
