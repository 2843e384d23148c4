import contextlib
import os
import subprocess
import sys
from pathlib import Path

import hypothesis
import psutil
import pytest

import toy_blocks

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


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
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
        command = [sys.executable, "-m", "oamflow", *args]
        process = psutil.Popen(command, cwd=self.cwd, env=self.env, encoding="utf-8", start_new_session=True, **options)
        self.started.append(process)
        return process

    def __call__(self, *args):
        process = self.start(*args)
        out, err = process.communicate(timeout=120)
        assert "Traceback" not in err, err
        return subprocess.CompletedProcess(args, process.returncode, out, err)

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
