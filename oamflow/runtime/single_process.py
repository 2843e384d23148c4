"""Run every block in the calling thread, with no socket and no replicas."""

import os
import threading

from oamflow.graph.plan import Plan
from oamflow.runtime.options import Options
from oamflow.runtime.report import Failure
from oamflow.runtime.scheduling.scheduler import Scheduler
from oamflow.runtime.supervision.monitor import HEARTBEAT_SECONDS, Monitor
from oamflow.runtime.transport.partitions import Place


def run_inline(plan: Plan, monitor: Monitor, options: Options) -> None:
    """Return when the run is over. Raise `Failure` if it failed."""
    pid = os.getpid()
    monitor.add(pid, list(plan.blocks))
    engine = Scheduler(plan, Place(list(plan.blocks)), options)
    over, news = threading.Event(), threading.Event()

    def watch() -> None:
        while not over.wait(HEARTBEAT_SECONDS):
            monitor.update(pid, engine.status())
            monitor.tick()
            for order in monitor.orders():
                engine.order(*order)
                news.set()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        if not engine.prepare(lambda: monitor.stopping, news.set):
            return
        monitor.start()
        finished = _stream(engine, monitor, news)
    finally:
        monitor.end()
        over.set()
        watcher.join()
        engine.close()
        monitor.update(pid, engine.status())
        monitor.results |= engine.results()
    if not finished:
        raise Failure(monitor.stall())
    if not monitor.failure():
        monitor.results |= engine.commit(if_empty=not monitor.stopping)
        monitor.update(pid, engine.status())


def _stream(engine: Scheduler, monitor: Monitor, news: threading.Event) -> bool:
    """Say whether the stream ended, rather than stalled."""
    while not engine.done:
        if monitor.stopping:
            engine.stop()
        engine.settle()
        if not engine.step():
            if engine.patience is None:
                return False
            news.wait(engine.patience)
            news.clear()
    return True
