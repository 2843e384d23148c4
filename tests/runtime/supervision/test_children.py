"""Child processes, as runs and sweeps start them from threads and from Jupyter."""

import multiprocessing.connection
import os
import sys
import threading

import numba
import psutil
import pytest
from numba.core.compiler_lock import global_compiler_lock

import oamflow
from bench import PATIENCE, in_thread, needs_module
from helpers import chain, long
from oamflow.runtime.supervision.children import ChildProcess, messages_from_parent
from oamflow.runtime.supervision.control_pipe import CLOSED
from oamflow.studies.sweep import pool
from toy_blocks import Count, Dice

forks = pytest.mark.skipif(sys.platform != "linux", reason="children are forked only on Linux")


def trials(graph, *settings):
    """The outcome of one trial for each of some settings, all on one worker."""
    outcomes = []
    with pool.processes([graph], 1, PATIENCE) as workers:
        (worker,) = workers.workers
        for each in settings:
            worker.begin(0, each, 1)
            while not (outcome := worker.outcome()):
                workers.wait([worker], 0.2)
            outcomes.append(outcome)
    return outcomes


def wait_for_the_parent(pipe, parent_pid):
    for _ in messages_from_parent(pipe, parent_pid, PATIENCE):
        pass
    sys.exit(7)


@forks
def test_a_child_does_not_keep_an_older_childs_pipe_open():
    older, younger = (ChildProcess(name, wait_for_the_parent, os.getpid()) for name in "ab")
    try:
        older.pipe.connection.close()
        assert multiprocessing.connection.wait([older._process.sentinel], PATIENCE)
        assert older.describe_exit() == "its process exited with status 7" and not younger.has_exited()
    finally:
        for child in (older, younger):
            child.kill()
            child.reap()


def compile_on_two_threads(pipe):
    one = numba.njit(lambda: 1)()
    with in_thread(lambda: pipe.send("sum", numba.njit(lambda x: x + 1)(one))):
        pass


@forks
def test_a_child_can_compile_though_another_thread_tried_to_as_it_was_forked(monkeypatch):
    at_fork, tried, forked = threading.Event(), threading.Event(), threading.Event()

    def take_numbas_lock_if_it_is_free():
        assert at_fork.wait(PATIENCE)
        taken = global_compiler_lock._lock.acquire(blocking=False)
        tried.set()
        if taken:
            forked.wait(PATIENCE)
            global_compiler_lock._lock.release()

    def fork(real=os.fork):
        at_fork.set()
        assert tried.wait(PATIENCE)
        return real()

    monkeypatch.setattr(os, "fork", fork)
    with in_thread(take_numbas_lock_if_it_is_free):
        child = ChildProcess("compiler", compile_on_two_threads)
        forked.set()
    try:
        assert child.pipe.poll(PATIENCE) and child.pipe.receive() == ("sum", 2)
        assert child.pipe.receive() == (CLOSED, None)
    finally:
        child.kill()
        child.reap()


@pytest.mark.skipif(os.name != "posix", reason="the trial kills itself with a signal")
@pytest.mark.parametrize("method", ["", long("spawn")], ids=["default", "spawn"])
def test_pools_and_a_run_work_side_by_side_on_threads_and_leave_nothing(tmp_path, monkeypatch, method):
    monkeypatch.setenv("OAMFLOW_START_METHOD", method)
    graph, found = chain(dice=(Dice, {"log": tmp_path / "log"}), sink="null_sink"), []

    def sweep():
        found.append([status for status, _ in trials(graph, *({"dice.fate": f} for f in ("fine", "die", "fine")))])

    before = set(psutil.Process().children())
    with in_thread(sweep), in_thread(sweep):
        assert oamflow.run(chain(a=(Count, {"frames": 5}), b="null_sink")).results["b"]["frames"] == 5
    assert found == [["ok", "failed", "ok"]] * 2
    left = set(psutil.Process().children()) - before
    assert not [each for each in left if "resource_tracker" not in " ".join(each.cmdline())]


def test_a_pool_that_spawns_names_a_block_that_it_cannot_import(monkeypatch):
    class Local(Count):
        pass

    monkeypatch.setenv("OAMFLOW_START_METHOD", "spawn")
    with pytest.raises(oamflow.FlowgraphError, match=r"a: a new process cannot import .*top level of a module$"):
        trials(chain(a=Local, b="null_sink"), {})


NOTEBOOK = """
import os, signal, threading, psutil, oamflow
from oamflow.studies.sweep import pool

class Ones(oamflow.Source):
    interrupt: bool = False
    def configure(self):
        return oamflow.Spec("samples", "int64", (1,))
    def read(self, count):
        print("chatter")
        if self.interrupt:
            os.killpg(0, signal.SIGINT)  # As Jupyter's stop button does. The kernel leads its own process group.
            threading.Event().wait()
    def result(self):
        return {"value": 1}

def trial(**settings):
    graph = oamflow.Flowgraph().add("a", Ones, **settings).add("b", "null_sink").connect("a -> b")
    try:
        with pool.processes([graph], 1, None) as workers:
            workers.workers[0].begin(0, {}, 1)
            while not (outcome := workers.workers[0].outcome()):
                workers.wait(workers.workers, 0.2)
        seen.append(outcome[1][0]["a.value"])
    except KeyboardInterrupt:
        seen.append("interrupted")

assert os.getpgid(0) == os.getpid()
seen = []
trial()
(thread := threading.Thread(target=trial)).start()
thread.join()
trial(interrupt=True)
seen, psutil.Process().children()
"""


@forks
@pytest.mark.long
@needs_module("nbclient", "test")
def test_a_pool_runs_a_notebooks_own_block_and_stops_when_the_kernel_is_interrupted():
    import nbclient
    import nbformat

    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(NOTEBOOK)])
    nbclient.NotebookClient(notebook, timeout=PATIENCE, kernel_name="python3").execute()
    (result,) = [each for each in notebook.cells[0].outputs if each.output_type == "execute_result"]
    assert result.data["text/plain"] == "([1, 1, 'interrupted'], [])"
