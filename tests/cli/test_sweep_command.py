"""`oamflow sweep`, with points that fail and a sweep that is stopped."""

import csv
import json
import os
import signal

import pytest

from helpers import long
from processes import assert_ended, output_within, running

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")


def dice(shell):
    return "sweep", shell.write(["dice: {type: dice}", "sink: {type: null_sink}"], "dice -> sink"), "--output", "out"


def points(shell):
    with (shell.cwd / "out/points.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("start", ["fork", long("spawn")])
def test_points_that_fail_die_hang_or_are_refused_do_not_end_the_sweep(shell, start):
    shell.env["OAMFLOW_START_METHOD"] = start
    fates = "raise,die,refuse,@fine" + ",wait" * (start == "fork")
    timeout = ["--timeout", "3"] * (start == "fork")
    done = shell(*dice(shell), "--over", f"dice.fate={fates}", "--trials", "2", "--json", *timeout)
    document = json.loads(done.stdout)
    assert (done.returncode, document["status"], document["measure"]) == (1, "failed", "dice.value")
    assert document == json.loads((shell.cwd / "out/sweep.json").read_text())
    expected = [
        ("failed", "dice: RuntimeError: boom"),
        ("failed", "killed by signal 9"),
        ("invalid", "dice: =no such luck"),
        ("ok", ""),
        ("failed", "--timeout of 3 s"),
    ]
    for row, (status, cause) in zip(points(shell), expected[: fates.count(",") + 1], strict=True):
        assert (row["status"], bool(row["mean"])) == (status, status == "ok")
        assert cause in row["message"]
    assert points(shell)[3]["dice.fate"] == "'@fine"  # A spreadsheet would take it for a formula.


@pytest.mark.long
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "killed"])
def test_a_stopped_sweep_resumes_without_repeating_or_losing_a_trial(shell, number):
    command = *dice(shell), "--over", "dice.fate=fine,wait", "--over", "dice.level=0,10", "--trials", "3", "--jobs", "1"
    process = shell.start(*command)
    running(process)
    workers = process.children(recursive=True)
    assert "another sweep is running" in shell(*command).stderr
    (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
    _, err = output_within(process, 10)  # The pipes close when the worker has gone too.
    assert_ended(workers, 0.5)
    if number == signal.SIGINT:
        assert (process.returncode, "the same command resumes" in err, "Traceback" in err) == (130, True, False)
        assert [row["status"] for row in points(shell)] == ["ok", "ok", "unfinished", "unfinished"]

    (shell.cwd / "go").touch()
    done = shell(*command)
    assert (done.returncode, done.stderr.splitlines()[0]) == (0, "6 of 12 trials")
    runs = (shell.cwd / "runs.log").read_text().splitlines()
    assert len(runs) == len(set(runs)) == 12
    mean = sum(float(run.split()[2]) for run in runs) / 12
    assert [float(row["mean"]) for row in points(shell)] == pytest.approx([mean, mean + 10] * 2)


def test_bad_input_is_one_json_object_and_leaves_no_folder(shell):
    done = shell("sweep", "hello", "--over", "nois=1,2", "--json")
    assert (done.returncode, json.loads(done.stdout)["status"]) == (2, "invalid")
    assert not list(shell.cwd.iterdir())
