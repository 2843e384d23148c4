import contextlib
import json
import math
import os
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path

import hypothesis
import psutil
import pytest
from threadpoolctl import threadpool_limits

import toy_blocks
from oamflow import cli
from oamflow.core import compiling
from oamflow.runtime.supervision.thread_limits import usable_cores
from processes import popen

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")

# Or each of the hundreds of processes that the tests start would compile oamflow's source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

HANG_SECONDS = 300


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, since many tests wait for other processes."""
    return None if "PYTEST_XDIST_AUTO_NUM_WORKERS" in os.environ else usable_cores() + 1


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """As in a run. Beside other tests, BLAS's threads spend most of their time spinning for each other."""
    import scipy.linalg  # noqa: F401 (It has a BLAS of its own.)

    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def no_hang(request):
    """Fail a test that hangs, with a traceback of where. The signal repeats, since its clean-up may hang too.

    SIGALRM cannot be used, because Basler's driver runs its own timers on it.
    """
    if not hasattr(signal, "pthread_kill"):
        yield
        return
    limit = HANG_SECONDS * (3 if request.node.get_closest_marker("long") else 1)
    previous = signal.signal(signal.SIGUSR2, lambda *_: pytest.fail(f"it has not ended after {limit} s"))
    ended = threading.Event()

    def watch(seconds):
        while not ended.wait(seconds):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR2)
            seconds = 30

    watchdog = threading.Thread(target=watch, args=[limit], daemon=True)
    watchdog.start()
    yield
    ended.set()
    watchdog.join()
    signal.signal(signal.SIGUSR2, previous)


@pytest.fixture(autouse=True)
def same_random_numbers(request):
    """Rewind a test file's shared generator, `RNG`, so that a test's data do not depend on which tests ran before."""
    rng = getattr(getattr(request, "module", None), "RNG", None)
    bits = getattr(rng, "bit_generator", None)  # In some files `RNG` is a function that makes generators.
    state = bits and bits.state
    yield
    if bits:
        bits.state = state


@pytest.fixture(autouse=True)
def no_warning_of_slowness(monkeypatch):
    """A crowded machine can hold any run for long enough to add "no frame has moved".

    The tests of that warning set the time themselves.
    """
    monkeypatch.setattr("oamflow.runtime.supervision.monitor.QUIET_SECONDS", math.inf)


@pytest.fixture(params=[True, False], ids=["one process", "many processes"])
def single(request):
    return request.param


@pytest.fixture(scope="session")
def plug_ins(tmp_path_factory):
    """A folder that installs the toy blocks, and two broken types, as a plug-in would."""
    folder = tmp_path_factory.mktemp("plug-ins")
    (info := folder / "toys-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: toys\nVersion: 1\n")
    names = [name for name, cls in vars(toy_blocks).items() if getattr(cls, "__module__", "") == "toy_blocks"]
    entries = [f"{name.lower()} = toy_blocks:{name}" for name in names]
    entries += ["broken = no_such_module:X", "garbled = not a module!"]
    (info / "entry_points.txt").write_text("\n".join(["[oamflow.blocks]", *entries]))
    return folder


def without_compiling_notice(err):
    """Which test happens to compile a kernel depends on the cache and on the tests' order."""
    return err.replace(f"{compiling.NOTICE}\n", "")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """The command in this process, which saves a second a call."""

    def call(line, *more):
        monkeypatch.setattr(sys, "argv", ["oamflow", *line.split(), *map(str, more)])
        with pytest.raises(SystemExit) as stopped:
            cli.main()
        out, err = capsys.readouterr()
        return stopped.value.code, json.loads(out) if "--json" in line else out, without_compiling_notice(err)

    monkeypatch.chdir(tmp_path)
    return call


class Shell:
    """Runs the real command in an empty folder, with a temporary folder of its own."""

    def __init__(self, folder, plug_ins):
        self.cwd, self.tmp = folder / "work", folder / "t"
        self.cwd.mkdir()
        self.tmp.mkdir()
        path = os.pathsep.join([str(plug_ins), str(Path(toy_blocks.__file__).parent)])
        self.env = {**os.environ, "PYTHONPATH": path, "TMPDIR": str(self.tmp), "PYTHONUTF8": "1"}
        self.started = []

    def start(self, *args, **options):
        process = popen([sys.executable, "-m", "oamflow", *args], cwd=self.cwd, env=self.env, **options)
        self.started.append(process)
        return process

    def __call__(self, *args):
        process = self.start(*args)
        out, err = process.communicate()
        assert "Traceback" not in err, err
        err = re.sub(r"(?m)^warning: no frame has moved for .*\n", "", err)  # See `no_warning_of_slowness`.
        return subprocess.CompletedProcess(args, process.returncode, out, without_compiling_notice(err))

    def write(self, blocks, *connections):
        lines = ["version: 1", "blocks:", *(f"  {line}" for line in blocks), "connections:"]
        (self.cwd / "link.yaml").write_text("\n".join([*lines, *(f"  - {line}" for line in connections)]))
        return "link.yaml"


@pytest.fixture
def shell(tmp_path_factory, plug_ins):
    shell = Shell(tmp_path_factory.mktemp("s"), plug_ins)
    yield shell
    for process in shell.started:
        if process.poll() is None:
            for each in [*process.children(recursive=True), process]:
                with contextlib.suppress(psutil.NoSuchProcess):  # The run ends the rest when the first dies.
                    each.kill()
        process.__exit__(None, None, None)
