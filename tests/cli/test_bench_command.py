"""`oamflow bench`. No test asks for speed: a block that sleeps sets a rate that cannot be beaten."""

import json
import os
import shlex
import signal

import pytest
from PIL import Image

from processes import output_within, running

BRIEFLY = "--seconds", "0.2", "--warm-up", "0.1", "--repeats", "1"
SLOW = ["source: {type: count, width: 125}", "a: {type: double}", "slow: {type: slow, seconds: 0.02}"]


def bench(shell, *args):
    done = shell("bench", "--json", *BRIEFLY, *args)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.long
def test_a_block_of_known_cost_is_measured_and_named(shell):
    name = shell.write([*SLOW, "sink: {type: null_sink}"], "source -> a -> slow -> sink")
    found = bench(shell, name, "--seconds", "0.6", "--warm-up", "0.4", "--transport", "shm", "--plot", "a.b.png")
    cases = {case["placement"]: case for case in found["cases"]}
    assert list(cases) == ["one", "fused", "each", "replicas"]
    for case in cases.values():
        replicas = max(group["replicas"] for group in case["layout"])
        assert 0 < case["frames_per_second"] <= 1.1 * 50 * replicas
        assert case["megabytes_per_second"] >= case["frames_per_second"] / 1000 - 1e-9
        assert case["megabits_per_second"] == pytest.approx(case["frames_per_second"] * 8 / 1000)
        assert case["latency"]["p99"] >= case["latency"]["median"] >= 0.0198 <= case["idle_latency"]["median"]
        assert (case["missing_frames"], case["sustained"], case["bottleneck"]["block"]) == (0, True, "slow")
    source, _, slow, sink = cases["each"]["blocks"].values()
    states = "working", "sending", "starved", "held_back", "ready"
    assert [max(states, key=block.get) for block in (source, slow, sink)] == ["held_back", "working", "starved"]
    assert sum(map(slow.get, states)) == pytest.approx(1)
    assert slow["cpu"] < slow["working"] / 2
    assert slow["memory_bytes"] > 2**20
    assert Image.open(shell.cwd / "a.b.png").width == 1500


@pytest.mark.long
def test_the_options_that_it_suggests_give_that_placement(shell):
    name = shell.write([*SLOW, "sink: {type: null_sink}"], "source -> a -> slow -> sink")
    out = shell("bench", name, *BRIEFLY, "--placement", "each", "--placement", "replicas", "--transport", "tcp").stdout
    assert "slow is the bottleneck.\nEvery frame that was sent arrived.\nThe fastest is replicas, tcp" in out
    report = json.loads(
        shell("run", name, "--json", "--set", "source.frames=4", *shlex.split(out.splitlines()[-1])).stdout
    )
    assert report["blocks"]["a"]["pid"] == report["blocks"]["slow"]["pid"]
    assert report["blocks"]["slow"]["replicas"] >= 2


@pytest.mark.long
def test_by_default_it_measures_throughput_over_every_transport(shell):
    found = bench(shell, "--set", "frames=3000", "--set", "floats=100", "--warm-up", "60", "--repeats", "2")
    assert [case["transport"] for case in found["cases"]] == [None, "shm", "ipc", "tcp"]
    assert any("ended too soon" in note for note in found["notes"])
    for case in found["cases"]:
        assert case["results"]["sink"] == {"frames": 3000, "bytes": 1_200_000, "wrong_values": 0, "lost_frames": 0}
        assert (len(case["runs"]), case["sustained"]) == (2, False)


@pytest.mark.long
def test_a_link_is_measured_in_bits_and_its_files_are_left_alone(shell):
    (shell.cwd / "out.bin").write_text("mine")
    settings = "--set", "text.type=file_sink", "--set", "text.path=out.bin"
    (case,) = bench(shell, "hello_ring", *settings, "--placement", "one")["cases"]
    assert case["megabits_per_second"] == pytest.approx(case["frames_per_second"] * 128 / 1e6)
    assert case["results"]["ber"]["frames"] > 1
    assert [path.read_text() for path in shell.cwd.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("args", "status", "cause"),
    [
        (["--plot", "x.gif"], 2, "should end in one of"),
        (["--plot", "nowhere/x.png"], 2, "there is no folder"),
        (["--set", "frames=0"], 2, "no frame reached a sink"),
        (["--set", "sink.type=fail"], 1, "sink: RuntimeError: boom"),
    ],
)
def test_mistakes_and_failures(shell, args, status, cause):
    done = shell("bench", "--json", *args)
    assert done.returncode == status
    assert cause in json.loads(done.stdout)["error"]


@pytest.mark.skipif(os.name != "posix", reason="it signals a process group")
def test_ctrl_c_ends_it(shell):
    name = shell.write(["a: {type: count}", "b: {type: slow, announce: 9}", "c: {type: null_sink}"], "a -> b -> c")
    process = shell.start("bench", name, "--json", "--seconds", "600", "--placement", "each")
    running(process)
    os.killpg(process.pid, signal.SIGINT)
    assert json.loads(output_within(process, 30)[0])["status"] == "interrupted"
    assert process.returncode == 130
