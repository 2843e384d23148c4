"""Control characters in users' text are spelled out, in whatever a command prints."""

import os
import signal
import unicodedata

import numpy as np
import pytest

from bench import ring_of
from helpers import long
from oamflow.cli.common import format_table
from oamflow.core.terminal import printable

ESCAPES = "\x1b]0;title\x07\x9b2J"
SPELLED = r"\x1b]0;title\x07\x9b2J"

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs control characters in a file's name")

BLOCKS = f"""
import logging, warnings, oamflow
TEXT = {ESCAPES!r}
class Loud(oamflow.Sink):
    __doc__ = TEXT
    inputs = (oamflow.Port("in", "", TEXT),)
    word: str = oamflow.Field(TEXT, description=TEXT)
    def process(self, batch):
        self.context.warn(TEXT)
        warnings.warn(TEXT)
        logging.getLogger("vendor").warning(TEXT)
    def result(self):
        return {{TEXT: 1.0}}
class Buggy(Loud):
    @staticmethod
    def summary(result):
        raise RuntimeError(TEXT)
"""


@pytest.fixture
def files(shell):
    """A block file, a flowgraph, a recording and a plug-in, with the escapes in their names or their texts."""
    for name in (f"{ESCAPES}.py", "loud.py"):
        (shell.cwd / name).write_text(BLOCKS)
    kind = ascii(f"{ESCAPES}.py:Loud").replace("'", '"')
    (shell.cwd / shell.write(["a: {type: count, frames: 2}", f"b: {{type: {kind}}}"], "a -> b")).rename(
        shell.cwd / f"{ESCAPES}.yaml"
    )
    np.save(shell.cwd / f"{ESCAPES}.npy", ring_of(b"Thirty-two letters for the rings", 8, 64))
    (info := shell.cwd / "loud-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: loud\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[oamflow.blocks]\nloud = loud:Loud\n")


def assert_spelled(output):
    assert not [char for char in output if unicodedata.category(char) == "Cc" and char != "\n"], ascii(output)
    assert r"\x1b]0;title" in output


@pytest.mark.parametrize(
    "command",
    [
        "blocks @.py:Loud",
        "blocks @.py:Loud --markdown",
        "blocks",
        "run @.yaml",
        "check @.absent",
        "check hello @.yaml",
        long("check --@"),
        long("devices --producer @.cti"),
        long("sweep @.yaml --over b.word=@,x --trials 1 --measure b.@ --output @.out"),
        long("bench @.yaml --seconds 0.1 --warm-up 0 --repeats 1 --placement one"),
        long("demux @.npy --kind ring --modes 8"),
        long("calibrate @.npy --kind ring --output @.json"),
        long("init hello @.copy"),
        long("keygen @.key"),
        long("new-block mine @.folder"),
    ],
)
def test_every_command(shell, files, command):
    done = shell(*(word.replace("@", ESCAPES) for word in command.split()))
    assert_spelled(done.stdout + done.stderr)


@pytest.mark.long
def test_the_warnings_of_a_spawned_worker(shell, files):
    shell.env["OAMFLOW_START_METHOD"] = "spawn"
    done = shell("run", f"{ESCAPES}.yaml")
    assert_spelled(done.stderr)
    assert f"UserWarning: {SPELLED}" in done.stderr


def test_a_traceback(shell, files):
    process = shell.start("run", f"{ESCAPES}.yaml", "--set", f"b.type={ESCAPES}.py:Buggy", "--single-process")
    assert_spelled(err := process.communicate()[1])
    assert process.returncode == 1 and err.endswith(f"RuntimeError: {SPELLED}\n")


def test_the_progress_table_on_a_terminal(shell, files):
    shell.env |= {"TERM": "xterm", "COLUMNS": "200"}
    ours, theirs = os.openpty()
    process = shell.start("run", f"{ESCAPES}.yaml", "--set", f"a.frames={2**62}", stderr=theirs)
    os.close(theirs)
    screen = b""
    while b".py:Loud" not in screen:
        screen += os.read(ours, 4096)
    os.killpg(process.pid, signal.SIGKILL)
    os.close(ours)
    assert f"{SPELLED}.py:Loud".encode() in screen and b"\x1b]" not in screen


def test_a_cell_keeps_to_its_row_and_column():
    assert format_table([["a\n\x1b", "x"], ["b", "y"]]).splitlines() == [r"a\n\x1b  x", "b        y"]


def test_only_controls_are_changed():
    characters = [*map(chr, range(0x3000))]
    overrides = ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")
    controls = {c for c in characters if unicodedata.category(c) == "Cc" or unicodedata.bidirectional(c) in overrides}
    assert {char for char in characters if printable(char) != char} == controls - {"\t", "\n"}
