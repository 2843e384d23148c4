"""Run every block in the calling thread, with no socket."""

import os
import threading
import time

from oamflow.graph.plan import Plan
from oamflow.runtime.capture import POLL_SECONDS
from oamflow.runtime.engine import Engine
from oamflow.runtime.interrupts import Interrupts
from oamflow.runtime.monitor import HEARTBEAT_SECONDS, Monitor
from oamflow.runtime.report import Failure


def run_inline(plan: Plan, monitor: Monitor, interrupts: Interrupts, batch: int | None) -> None:
    """Return when the run is over. Raise `Failure` if it failed."""
    pid = os.getpid()
    monitor.add(pid, list(plan.blocks))
    engine = Engine(plan, list(plan.blocks), batch)
    over = threading.Event()

    def watch() -> None:
        while not over.wait(HEARTBEAT_SECONDS):
            monitor.update(pid, engine.status())
            monitor.tick()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        if not engine.prepare(lambda: interrupts.count > 0):
            return
        monitor.start()
        finished = _stream(engine, interrupts)
    finally:
        monitor.end()
        over.set()
        watcher.join()
        engine.close()
        monitor.update(pid, engine.status())
        monitor.results |= engine.results()
    if not finished:
        raise Failure(monitor.stall())


def _stream(engine: Engine, interrupts: Interrupts) -> bool:
    """Say whether the stream ended, rather than stalled."""
    while not engine.done:
        if interrupts.count:
            engine.stop()
        engine.settle()
        if not engine.step():
            if not engine.polling:
                return False
            time.sleep(POLL_SECONDS)
    return True
