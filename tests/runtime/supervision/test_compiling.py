"""A run says once that kernels are compiling, and does not take a long compilation for a stall."""

import itertools
import logging
import multiprocessing
import os
import sys
from types import SimpleNamespace

import numba
import pytest

import oamflow
from bench import PATIENCE
from helpers import chain
from oamflow import Block
from oamflow.core.compiling import NOTICE
from oamflow.numerics.kernel import kernel
from oamflow.runtime.supervision import monitor
from oamflow.studies.sweep import pool
from processes import popen
from toy_blocks import Count

forks = pytest.mark.skipif(sys.platform != "linux", reason="the workers must inherit this process's state")


def increment(x):
    return x + 1


def decrement(x):
    return x - 1


class Compiles(Block):
    """Calls a kernel in the method that `when` names. Blocks with different `function`s share no cache entry."""

    when: str
    function: str = "increment"

    def configure(self, spec):
        if self.when == "configure":
            kernel(globals()[self.function])(1)
        return spec

    def open(self):
        if self.when == "open":
            kernel(globals()[self.function])(1)

    def process(self, batch):
        if self.when == "process":
            kernel(globals()[self.function])(1)
        return batch


def two_kernels(when):
    second = {"when": when, "function": "decrement"}
    return chain(a=(Count, {"frames": 2}), b=(Compiles, {"when": when}), c=(Compiles, second), d="null_sink")


@pytest.fixture
def empty_cache(monkeypatch, tmp_path):
    """An empty kernel cache, and logging as it is in a script that has not set it up."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(logging.getLogger("oamflow"), "propagate", False)
    monkeypatch.setattr(logging.getLogger("oamflow"), "handlers", [])


@pytest.mark.parametrize("when", ["configure", "open", "process"])
def test_only_the_first_run_says_that_kernels_are_compiling(empty_cache, single, when, capfd):
    for expected in (f"{NOTICE}\n", ""):
        assert oamflow.run(two_kernels(when), single_process=single).warnings == []
        assert capfd.readouterr() == ("", expected)


def test_a_sweep_says_it_once_for_all_its_processes(empty_cache, capfd):
    for expected in (f"{NOTICE}\n", ""):
        with pool.processes([two_kernels("process")], 2, PATIENCE) as workers:
            for worker in workers.workers:
                worker.begin(0, {}, 1)
            for worker in workers.workers:
                while not (outcome := worker.outcome()):
                    workers.wait([worker], PATIENCE)
                assert outcome[0] == "ok"
        assert capfd.readouterr() == ("", expected)


def test_a_logger_that_hides_warnings_hides_the_notice(empty_cache, caplog, capfd):
    with caplog.at_level(logging.ERROR, "oamflow"):
        oamflow.run(two_kernels("open"), single_process=True)
    assert capfd.readouterr().err == ""


def test_a_function_that_every_run_compiles_is_not_announced(empty_cache, capfd):
    def uncached(frame):
        return frame + numba.njit(increment)(1)

    oamflow.run(chain(a=(Count, {"frames": 1}), b=uncached, c="null_sink"), single_process=True)
    assert capfd.readouterr().err == ""


@forks
@pytest.mark.parametrize("when", ["open", "process"])
def test_one_long_compilation_is_neither_a_warning_nor_a_stall(monkeypatch, single, when):
    """The monitor's clock stands still, except that it runs on by hours while the compiler is held."""
    holding, release, clock, ticks = multiprocessing.Event(), multiprocessing.Event(), [1.0], itertools.count()

    def held():
        pass

    @numba.extending.overload(held)
    def hold_the_compiler():
        holding.set()
        assert release.wait(PATIENCE)
        return lambda: None

    class Held(Block):
        def open(self):
            if when == "open":
                numba.njit(lambda: held())()

        def process(self, batch):
            if when == "process":
                numba.njit(lambda: held())()
            return batch

    def update(self, key, status, real=monitor.Monitor.update):
        real(self, key, status)
        # The first two statuses may have been made before the compilation began.
        if "b" in status["blocks"] and holding.is_set() and not release.is_set() and (tick := next(ticks)) >= 2:
            if tick < 5:
                clock[0] += 3600
            else:
                release.set()

    monkeypatch.setattr(monitor, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    monkeypatch.setattr(monitor, "QUIET_SECONDS", 5)
    monkeypatch.setattr(monitor.Monitor, "update", update)
    graph = chain(a=(Count, {"frames": 1}), b=Held, c="null_sink")
    report = oamflow.run(graph, single_process=single, stall=None if single else 60)
    assert (report.warnings, report.results["c"]["frames"]) == ([], 1) and report.seconds == 3 * 3600


@pytest.mark.long
@pytest.mark.parametrize("terminal", [False, True], ids=["piped", "terminal"])
def test_the_command_says_it_once_and_not_as_a_warning(shell, terminal):
    blocks = ["a: {type: count, frames: 1}", "b: {type: 'own.py:shifted'}", "c: {type: null_sink}"]
    (shell.cwd / "own.py").write_text(
        "from oamflow.numerics.kernel import kernel\n"
        "add = kernel(lambda x: x + 1)\n"
        "def shifted(frame):\n    return frame + add(1)\n"
    )
    shell.env |= {"NUMBA_CACHE_DIR": str(shell.cwd / "cache"), "TERM": "xterm"}
    command = [sys.executable, "-m", "oamflow", "run", shell.write(blocks, "a -> b -> c")]

    def standard_error():
        reader, writer = pytest.importorskip("pty").openpty() if terminal else os.pipe()
        with popen(command, cwd=shell.cwd, env=shell.env, stderr=writer) as process:
            os.close(writer)
            text = b""
            try:
                while chunk := os.read(reader, 4096):
                    text += chunk
            except OSError:  # A terminal reports its end as an error.
                pass
            os.close(reader)
            assert process.wait() == 0, text
        return text.decode()

    first, second = standard_error(), standard_error()
    assert first.count(NOTICE) == 1 and f"warning: {NOTICE}" not in first and NOTICE not in second
