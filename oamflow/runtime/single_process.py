"""Run every block in the calling thread, with no socket and no replicas."""

import os
import threading

from oamflow.graph.plan import Plan
from oamflow.runtime.options import Options
from oamflow.runtime.report import Failure
from oamflow.runtime.scheduling.scheduler import Scheduler
from oamflow.runtime.supervision.monitor import HEARTBEAT_SECONDS, Monitor
from oamflow.runtime.transport.partitions import Assignment


def run_in_this_process(plan: Plan, monitor: Monitor, options: Options) -> None:
    """Return when the run is over. Raise `Failure` if it failed."""
    pid = os.getpid()
    monitor.add_worker(pid, list(plan.blocks))
    scheduler = Scheduler(plan, Assignment(list(plan.blocks)), options)
    over, news = threading.Event(), threading.Event()

    def watch() -> None:
        while not over.wait(HEARTBEAT_SECONDS):
            monitor.update(pid, scheduler.status())
            monitor.tick()
            for order in monitor.take_requests():
                scheduler.submit_request(*order)
                news.set()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        if not scheduler.prepare(lambda: monitor.stopping, news.set):
            return
        monitor.start()
        finished = _stream(scheduler, monitor, news)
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


def _stream(scheduler: Scheduler, monitor: Monitor, news: threading.Event) -> bool:
    """Say whether the stream ended, rather than stalled."""
    while not scheduler.done:
        if monitor.stopping:
            scheduler.stop()
        scheduler.propagate_completion()
        if not scheduler.step():
            if scheduler.poll_interval is None:
                return False
            news.wait(scheduler.poll_interval)
            news.clear()
    return True
