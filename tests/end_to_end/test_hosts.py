"""Runs across hosts that are made of namespaces. Ray only ever runs inside them."""

import json
import re
import signal
import sys
from pathlib import Path

import psutil
import pytest

import toy_blocks
from bench import PATIENCE, needs, needs_module
from lab import HOME, Lab, why_not
from processes import assert_ended, line_with, output_within, running

pytestmark = [needs(not why_not(), why_not()), needs_module("ray", "ray")]

PROMPTLY = 20  # With a `silence` of 3 s.


@pytest.fixture(scope="module")
def lab(plug_ins):
    lab = Lab(f"{plug_ins}:{Path(toy_blocks.__file__).parent}")
    try:
        lab.desk, lab.bench = lab.start_ray(lab.add("desk")), lab.start_ray(lab.add("bench"))
        yield lab
    finally:
        lab.close()


@pytest.fixture
def spare(lab):
    """A third host, which a test may ruin."""
    yield (host := lab.add(f"spare{len(lab.hosts)}"))
    lab.remove(host)


def finish(process, seconds=PATIENCE):
    out, err = output_within(process, seconds)
    assert "Traceback" not in err, err
    return process.returncode, json.loads(out) if out else None, err


def write(host, blocks, *connections):
    lines = ["version: 1", "blocks:", *(f"  {line}" for line in blocks), f"connections: [{', '.join(connections)}]"]
    (host.home / "link.yaml").write_text("\n".join(lines))
    return "link.yaml"


def start(lab, far, *flags, frames="endless"):
    """A stream from the desk to a host and back, once it flows; and the process there."""
    (far.home / "closed.txt").unlink(missing_ok=True)
    blocks = [
        f"source: {{type: ramp_source, floats: 2000, frames: {frames}}}",
        "pace: {type: throttle, rate: 1000}",
        f"far: {{type: slow, announce: 100, host: {far.name}, process: there}}",
        "witness: {type: witness, path: closed.txt, process: there}",
        "sink: {type: ramp_sink}",
    ]
    name = write(lab.desk, blocks, "source -> pace -> far -> sink", "far -> witness")
    process = lab.desk.oamflow("run", name, "--json", *flags)
    return process, far.process(running(process))


def command_of(process):
    """Empty if it has ended since it was listed."""
    try:
        return " ".join(process.cmdline())
    except psutil.NoSuchProcess:
        return ""


def assert_nothing_left(*hosts):
    for host in hosts:
        ours = [each for each in host.processes() if re.search(r"ray::Worker|-m oamflow", command_of(each))]
        assert_ended(ours, PROMPTLY)
        assert not list((host.home / "tmp").glob("oamflow*"))


@pytest.mark.long
def test_the_result_is_that_of_one_host_and_frames_stay_on_the_host_that_can_keep_them(lab):
    common = "run", "hello", "--json", "--set", "noise=80%", "--set", "bits.frames=40"
    places = "sensor.host=bench", "sensor.replicas=2", "restorer.host=192.0.2.2", "slicer.host=desk"
    before = lab.bytes_from(lab.bench)
    status, spread, _ = finish(lab.desk.oamflow(*common, *(f"--set={each}" for each in places)))
    assert lab.bytes_from(lab.bench) - before < 10 * 1200**2 * 2  # Of 40 images.
    _, alone, _ = finish(lab.desk.oamflow(*common, "--set", "sensor.host=nowhere", "--single-process"))
    assert status == 0 and spread["results"] == alone["results"] and alone["results"]["ber"]["errors"]
    assert [spread["blocks"][name]["host"] for name in ("channel", "sensor")] == [None, "bench"]
    assert_nothing_left(lab.desk, lab.bench)


SCRIPT = """
import json, socket, oamflow
from helper import NAME

class Where(oamflow.Sink):
    live, scale = ("scale",), 1
    __annotations__ = {"scale": int}

    def process(self, batch):
        pass

    def result(self):
        return {"host": socket.gethostname(), "helper": NAME, "scale": self.scale}

graph = oamflow.Flowgraph().add("a", "bit_source", frames="endless", pattern="random")
graph.add("file", "blocks/mine.py:Mine", host="bench", process="p", note="there.txt").add("here", Where, process="p")
with oamflow.start(graph.connect("a -> file").connect("a -> here")) as running:
    running.set("here.scale", 3)
print(json.dumps(running.wait().results))
"""
MINE = """
from pathlib import Path
import oamflow

class Mine(oamflow.Sink):
    note: Path

    def configure(self, spec):
        self.text = self.note.read_text()

    def process(self, batch):
        pass

    def result(self):
        from tools.words import WORD
        sent = sorted(each.name for each in Path(__file__).parent.glob("*.py"))
        return {"word": WORD, "note": self.text, "sent": sent}
"""


@pytest.mark.long
def test_a_users_files_and_classes_reach_a_host_that_lacks_them_and_changes_follow(lab):
    files = {"script.py": SCRIPT, "helper.py": "NAME = 'new'", "blocks/mine.py": MINE, "blocks/private.py": ""}
    files |= {"blocks/tools/__init__.py": "", "blocks/tools/words.py": "WORD = 'hi'"}
    for name, text in files.items():
        (lab.desk.home / name).parent.mkdir(parents=True, exist_ok=True)
        (lab.desk.home / name).write_text(text)
    (lab.bench.home / "there.txt").write_text("only on the bench")
    (lab.bench.home / "helper.py").write_text("NAME = 'stale'")
    assert finish(lab.desk.popen(sys.executable, "script.py"))[1] == {
        "file": {"word": "hi", "note": "only on the bench", "sent": ["mine.py"]},
        "here": {"host": "bench", "helper": "new", "scale": 3},
    }


@pytest.mark.long
def test_a_sweep_spreads_over_the_hosts_and_gives_the_same_numbers(lab):
    (lab.desk.home / "meet.py").write_text(
        "import socket, oamflow\n"
        "class Where(oamflow.Sink):\n"
        "    def process(self, batch): pass\n"
        "    def result(self): return {socket.gethostname(): 1}\n"
    )
    common = "sweep", "hello_ring", "--over", "noise=10%,20%", "--trials", "30", "--set", "text.type=meet.py:Where"
    status, spread, _ = finish(lab.desk.oamflow(*common, "--json", "--cluster", "--output", "spread"))
    _, alone, _ = finish(lab.desk.oamflow(*common, "--json", "--output", "alone"))
    assert status == 0 and [each["mean"] for each in spread["points"]] == [each["mean"] for each in alone["points"]]
    assert {"text.desk", "text.bench"} <= {
        *(lab.desk.home / "spread/trials.csv").read_text().splitlines()[0].split(",")
    }


@pytest.mark.long
def test_mistakes_are_refused_before_anything_starts(lab, spare):
    def refusal(host, name, **env):
        status, _, err = finish(host.oamflow("run", "throughput", "--set", f"sink.host={name}", **env))
        assert status == 2
        return err

    assert "run `ray start` here first" in refusal(spare, "bench")
    assert "does not answer" in refusal(lab.desk, "bench", RAY_ADDRESS=f"{lab.bench.address}:6379")
    assert "unknown host 'bnech'; did you mean 'bench'?" in refusal(lab.desk, "bnech")
    (info := spare.home / "old/oamflow-0.0.1.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: oamflow\nVersion: 0.0.1\n")
    lab.start_ray(spare, cores=0, PYTHONPATH=f"{HOME}/old")
    assert re.search(rf"{spare.name} \(.*\) has oamflow 0.0.1 .* and this one 0.1", refusal(lab.desk, spare.name))


@pytest.mark.long
def test_a_worker_has_a_password_on_loopback_and_keys_between_hosts(lab):
    process, _ = start(lab, lab.bench, "--transport", "tcp", frames=200)  # `pace` has a substream of each kind.
    status, report, _ = finish(process)
    assert (status, report["blocks"]["sink"]["frames"]) == (0, 200)


WATCHER = """
import sys
from live_page import frame_once, post
first = frame_once(sys.argv[1])
frame = frame_once(sys.argv[1], lambda each: each["frame"] > first["frame"] and each["readouts"])
print(frame["size"], post(sys.argv[1], "record", on=True)["error"])
"""


@pytest.mark.long
def test_the_live_view_shows_a_sensor_on_another_host(lab):
    settings = "--set=bits.frames=endless", "--set=bits.pattern=random", "--set=sensor.host=bench"
    process = lab.desk.oamflow("run", "hello_ring", "--monitor", "--json", *settings)
    url = line_with(process, r"^live view: (\S+)")[1]
    out, err = lab.desk.popen(sys.executable, "-c", WATCHER, url).communicate(timeout=PATIENCE)
    process.children()[0].send_signal(signal.SIGINT)
    assert out.startswith("[8192] sensor is on another host"), err
    assert finish(process)[0] == 130


STRANGER = """
import os, sys, zmq
context, inside, kept = zmq.Context(), [], []
for endpoint in sys.argv[1:]:
    for server in (None, zmq.curve_keypair()[0]):
        socket = context.socket(zmq.DEALER)
        if server:
            socket.curve_serverkey, (socket.curve_publickey, socket.curve_secretkey) = server, zmq.curve_keypair()
        events = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED)
        kept += [socket, events]
        socket.connect(endpoint)
        admitted = int.from_bytes(events.recv_multipart()[0][:2], "little") == zmq.EVENT_HANDSHAKE_SUCCEEDED
        print(admitted, flush=True)
        inside += [(socket, events)] * admitted
for socket, events in inside:  # Last, since it ends the run and closes the other ports.
    socket.send(b"junk")
    events.recv_multipart()
os._exit(0)
"""


@pytest.mark.long
@pytest.mark.parametrize("flags", [[], ["--unencrypted"]], ids=["by default", "unencrypted"])
def test_a_stranger_gets_in_only_if_that_was_chosen(lab, spare, flags):
    process, far = start(lab, lab.bench, *flags)
    listening = lab.bench.sh("ss --listening --tcp --numeric --processes")
    ports = re.findall(rf"192\.0\.2\.2:(\d+) .*pid={lab.bench.pid_of(far)},", listening)
    assert len(ports) == 2  # The edge and the control pipe. Ray's own listens on every address.
    out, _ = spare.popen(sys.executable, "-c", STRANGER, *(f"tcp://192.0.2.2:{port}" for port in ports)).communicate(
        timeout=PATIENCE
    )
    assert sorted(out.split()) == ["False"] * 3 + [str(bool(flags))]
    if not flags:
        process.children()[0].send_signal(signal.SIGINT)
    status, report, _ = finish(process, PROMPTLY)
    if flags:
        assert status == 1 and "far, witness: on the edge pace -> far" in report["error"]
    else:
        assert status == 130 and report["blocks"]["sink"]["frames"] == report["blocks"]["source"]["frames"]


@pytest.mark.long
@pytest.mark.parametrize(("blow", "cause"), [(signal.SIGKILL, "has died"), (signal.SIGSTOP, "is frozen")], ids=str)
def test_a_worker_there_that_is_killed_or_frozen_is_named(lab, blow, cause):
    process, far = start(lab, lab.bench, "--silence", "3s")
    far.send_signal(blow)
    status, report, _ = finish(process, PROMPTLY)
    assert status == 1 and report["error"].startswith(f"far, witness: its process on bench (192.0.2.2) {cause}")
    assert_nothing_left(lab.desk, lab.bench)


@pytest.mark.long
def test_a_long_step_there_that_holds_the_interpreter_is_waited_for(lab):
    blocks = ["a: {type: count, frames: 1}", "b: {type: stiff, seconds: 5, host: bench}", "c: {type: null_sink}"]
    status, report, _ = finish(lab.desk.oamflow("run", write(lab.desk, blocks, "a -> b -> c"), "--json", "--silence=2"))
    assert (status, report["results"]["c"]["frames"]) == (0, 1)


@pytest.mark.long
def test_a_lost_host_is_named_and_closes_its_own_blocks(lab, spare):
    process, _ = start(lab, lab.start_ray(spare, cores=0), "--silence", "3s")
    lab.cut(spare)
    status, report, _ = finish(process, PROMPTLY)
    assert status == 1 and report["error"].startswith(f"far, witness: its host {spare.name} ({spare.address}) is lost")
    assert_nothing_left(lab.desk, spare)
    assert (spare.home / "closed.txt").exists()


@pytest.mark.long
def test_a_link_that_is_cut_for_a_few_seconds_loses_nothing(lab):
    process, _ = start(lab, lab.bench, frames=1500)
    lab.cut(lab.bench)
    try:
        line_with(process, "no frame has moved for 5 s")
    finally:
        lab.mend(lab.bench)
    status, report, _ = finish(process)
    assert (status, report["results"]["sink"]["frames"], report["results"]["sink"]["lost_frames"]) == (0, 1500, 0)


@pytest.mark.long
def test_a_lane_that_breaks_while_its_hosts_still_answer_is_named(lab, spare):
    lab.start_ray(spare, cores=0)
    blocks = [f"a: {{type: count, host: {spare.name}}}", "b: {type: slow, announce: 100, host: bench}"]
    process = lab.desk.oamflow("run", write(lab.desk, blocks, "a -> b"), "--json", "--silence", "3s")
    running(process)
    spare.sh(f"ip route add blackhole {lab.bench.address}")
    status, report, _ = finish(process, PROMPTLY)
    assert status == 1 and report["error"].startswith("the edge a -> b lost its connection to tcp://192.0.2.2")
    assert_nothing_left(lab.desk, lab.bench, spare)


@pytest.mark.long
def test_a_killed_supervisor_leaves_nothing_on_any_host(lab):
    process, _ = start(lab, lab.bench)
    process.children()[0].kill()
    finish(process, PROMPTLY)
    assert_nothing_left(lab.desk, lab.bench)
    assert (lab.bench.home / "closed.txt").exists()


@pytest.mark.long
def test_two_flowgraphs_with_no_cluster_outlast_a_cut(lab, spare):
    spare.oamflow("keygen").communicate()
    (lab.bench.home / "link.key").write_bytes((spare.home / "link.key").read_bytes())
    blocks = [
        "a: {type: zmq_source, address: '*:5555', key: link.key}",
        "b: {type: slow, announce: 9}",
        "c: {type: ramp_sink}",
    ]
    receiver = spare.oamflow("run", write(spare, blocks, "a -> b -> c"), "--json")
    link = f"c: {{type: zmq_sink, address: '{spare.address}:5555', key: link.key}}"
    blocks = ["a: {type: ramp_source, frames: 1500}", "b: {type: throttle, rate: 1000}", link]
    sender = lab.bench.oamflow("run", write(lab.bench, blocks, "a -> b -> c"), "--json")
    running(receiver)
    lab.cut(spare)
    line_with(receiver, "no frame has moved")
    lab.mend(spare)
    for process in (sender, receiver):
        status, report, _ = finish(process)
        assert (status, report["results"]["c"]["frames"], report["results"]["c"]["lost_frames"]) == (0, 1500, 0)
