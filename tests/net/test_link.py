"""Two flowgraphs joined by a zmq_sink and a zmq_source, and peers that are not oamflow."""

import asyncio
import os
import re
import signal
import socket
import struct
import subprocess
import sys
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq
import zmq.auth

import oamflow
from bench import PATIENCE, free_port
from helpers import chain, long
from oamflow import Batch, FlowgraphError, RunError, Sink, Source, Spec
from oamflow.net import keys
from processes import line_with, output_within
from toy_blocks import Count, Skip

SPEC = {"type": "spec", "kind": "ring", "dtype": "int16", "shape": [3], "meta": {}}


@pytest.fixture
def link(shell):
    """The parameters of both ends."""
    keys.save(keys.Keys.new(), shell.cwd / "link.key")
    return {"address": f"127.0.0.1:{free_port()}", "key": str(shell.cwd / "link.key")}


@pytest.fixture
def peer():
    """Makes sockets that know nothing of oamflow."""
    context, made = zmq.Context(), []

    def make(link, server=None, client=None, kind=zmq.DEALER):
        made.append(each := context.socket(kind))
        each.rcvtimeo = 1000 * PATIENCE
        if server:
            each.curve_serverkey, (each.curve_publickey, each.curve_secretkey) = server, client
        made.append(events := each.get_monitor_socket(zmq.EVENT_DISCONNECTED))
        events.rcvtimeo = 1000 * PATIENCE
        each.connect(f"tcp://{link['address']}")
        return each, events

    yield make
    context.destroy(0)


def message(body=b"", **header):
    packed = msgpack.packb({"v": 1, **header})
    return struct.pack("<I", len(packed)) + packed + bytes(-(4 + len(packed)) % 16) + body


def frame(number):
    return message(struct.pack("<qq3h", number, 0, 6, 6, 6), type="frames", count=1, tags=[])


def insider(peer, link):
    pair = zmq.auth.load_certificate(link["key"])
    return peer(link, pair[0], pair)


def receiving(link, sink="array_sink", **more):
    return oamflow.start(chain(source=("zmq_source", link | more), sink=sink), single_process=True)


def sending(link, **count):
    return oamflow.start(chain(source=(Count, count), sink=("zmq_sink", link)), single_process=True)


def command(shell, *blocks):
    name = shell.write(
        [f"b{k}: {block}" for k, block in enumerate(blocks)], " -> ".join(f"b{k}" for k in range(len(blocks)))
    )
    return shell.start("run", (shell.cwd / name).rename(shell.cwd / f"{len(shell.started)}.yaml"), "--single-process")


def flow(kind, link):
    return f"{{type: {kind}, address: '{link['address']}', key: link.key, silence: 2 s}}"


class Tagged(Source):
    def configure(self):
        self.sent = False
        return Spec("ring", np.complex64, (2, 3), {"gain": 2.5, "beam": {"kind": "pv"}})

    def read(self, count):
        if self.sent:
            return None
        self.sent, seq = True, np.arange(500)
        return Batch(1j * seq[:, None, None] + np.arange(6).reshape(2, 3), seq, 7 * seq, {3: {"a": [1, "é"]}, 400: {}})


class Keep(Sink):
    def configure(self, spec):
        self.spec, self.batches = spec, []

    def process(self, batch):
        self.batches.append(batch)

    def result(self):
        whole = Batch.concatenate(self.batches)
        arrays = whole.data.view(np.float32).tolist(), whole.seq.tolist(), whole.time.tolist()
        return {"seen": [repr(self.spec), *arrays, [*whole.tags.items()], self.context.lost]}


def test_a_stream_arrives_as_it_would_within_one_flowgraph(link):
    start = {"source": Tagged, "skip": (Skip, {"numbers": [0, 7, 8, 498, 499]})}
    with receiving(link, Keep) as there:
        sent = oamflow.run(chain(**start, sink=("zmq_sink", link | {"buffer": 1000})), single_process=True)
        received = there.wait(PATIENCE)
    assert received.results["sink"] == oamflow.run(chain(**start, sink=Keep), single_process=True).results["sink"]
    assert sent.results["sink"] == received.results["source"] == {"frames": 495, "lost_frames": 5}


@pytest.mark.long
@pytest.mark.parametrize("first", ["send.yaml", "receive.yaml"])
def test_the_documented_pair_starts_in_either_order(shell, first):
    page = (Path(__file__).parents[2] / "docs/tasks/hosts.md").read_text("utf-8")
    files = dict(re.findall(r'```yaml title="(\w+.yaml)"\n(.*?)```', page, re.DOTALL))
    for name, text in files.items():
        (shell.cwd / name).write_text(text)
    assert shell("keygen").returncode == 0
    address = f"address=127.0.0.1:{free_port()}"
    runs = {first: shell.start("run", first, "--set", address)}
    line_with(runs[first], "waiting for a zmq_s")
    runs |= {name: shell.start("run", name, "--set", address) for name in files.keys() - {first}}
    outputs = {name: run.communicate(timeout=PATIENCE)[0] for name, run in runs.items()}
    assert [run.returncode for run in runs.values()] == [0, 0]
    assert "Across the room" in outputs["receive.yaml"]


@pytest.mark.long
def test_a_slow_receiver_holds_the_sender_back(link):
    class Watch(Sink):
        """Compares its progress with that of the source, which is in this process."""

        max_batch, lead = 1, 0

        def process(self, batch):
            Watch.lead = max(Watch.lead, Eager.made - int(batch.seq[0]))
            np.sort(np.arange(10**5)[::-1])

    class Eager(Count):
        made = 0

        def read(self, count):
            Eager.made = self.sent
            return super().read(count)

    eager = chain(source=(Eager, {"frames": 1000, "width": 2**16}), sink=("zmq_sink", link))  # Of 0.5 MiB each.
    with receiving(link, Watch) as there:
        oamflow.run(eager, single_process=True)
        report = there.wait(PATIENCE)
    assert (report.blocks["sink"]["frames"], report.warnings) == (1000, [])
    assert 16 < Watch.lead <= 5 * 16  # Two edges, and a buffer at each end, of 16 frames; and those in hand.


def test_a_receiver_that_has_had_enough_ends_the_sender(link):
    with sending(link) as here, receiving(link, frames=50) as there:
        assert np.array_equal(there.wait(PATIENCE).results["sink"]["data"].ravel(), np.arange(50))
        assert here.wait(PATIENCE).results["sink"]["frames"] >= 50


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")
@pytest.mark.parametrize("blow", ["SIGKILL", long("SIGSTOP")])
@pytest.mark.parametrize("victim", [0, 1], ids=["sender", "receiver"])
def test_an_end_that_is_killed_or_frozen_fails_the_other(shell, link, victim, blow):
    ends = [
        command(shell, "{type: count}", "{type: throttle, rate: 1000}", flow("zmq_sink", link)),
        command(shell, flow("zmq_source", link), "{type: slow, announce: 10}", "{type: null_sink}"),
    ]
    line_with(ends[1], "running")
    ends.pop(victim).send_signal(getattr(signal, blow))
    _, err = output_within(ends[0], 15)
    assert ends[0].returncode == 1
    assert re.search(
        ["b0: lost the sender before the end.*after frame", r"b2: lost tcp.*has [\d,]+ of the"][victim], err
    )


def documented(shell, name):
    page = (Path(__file__).parents[2] / "docs/reference/wire.md").read_text("utf-8")
    (code,) = re.findall(rf'```python title="{name}"\n(.*?)```', page, re.DOTALL)
    assert len([line for line in code.splitlines() if line]) <= 20 and "oamflow" not in code
    (shell.cwd / name).write_text(code)
    return lambda link: (
        subprocess.run(
            [sys.executable, name, link["address"]], cwd=shell.cwd, stdout=subprocess.PIPE, timeout=PATIENCE, check=True
        ).stdout
    )


def test_the_documented_sender(shell, link):
    with receiving(link) as there:
        documented(shell, "send.py")(link)
        assert there.wait(PATIENCE).results["sink"]["data"].tolist() == [[n, 0, -n] for n in range(100)]


def test_the_documented_receiver(shell, link):
    with sending(link, frames=5000, width=300) as here:
        assert documented(shell, "receive.py")(link) == np.arange(5000, dtype="<i8").repeat(300).tobytes()
        assert here.wait(PATIENCE).results["sink"]["frames"] == 5000


def test_without_the_secret_key_nobody_can_inject_or_disturb(link, peer):
    public, _ = zmq.auth.load_certificate(link["key"])
    with receiving(link) as there:
        own, _ = insider(peer, link)
        for step in (message(**SPEC), frame(0)):
            for server in (None, public, zmq.curve_keypair()[0]):
                stranger, events = peer(link, server, zmq.curve_keypair())
                stranger.send(step)
                stranger.send(frame(5))
                events.recv_multipart()
                assert not stranger.poll(0)
            with socket.create_connection(link["address"].split(":")) as junk:
                junk.sendall(b"GET / HTTP/1.1\r\n\r\n" * 10)
            own.send(step)
        own.send(message(type="end", end=1))
        assert there.wait(PATIENCE).results["source"] == {"frames": 1, "lost_frames": 0}


@pytest.mark.parametrize("curve", [False, True], ids=["no key", "another key"])
def test_without_the_secret_key_nobody_can_read(link, curve):
    with zmq.Context() as context, context.socket(zmq.DEALER) as impostor:
        if curve:
            impostor.curve_server, impostor.curve_secretkey = True, zmq.curve_keypair()[1]
        impostor.bind(f"tcp://{link['address']}")
        with pytest.raises(RunError, match="hangs up: it has another `key`"):
            sending(link).wait(PATIENCE)
        assert not impostor.poll(0)


def test_a_second_sender_is_told_so(link, peer):
    with receiving(link) as there:
        first, _ = insider(peer, link)
        first.send(message(**SPEC))
        first.recv()
        with pytest.raises(RunError, match="refuses the stream: it already has a sender"):
            sending(link).wait(PATIENCE)
        first.send(message(type="end", end=0))
        assert there.wait(PATIENCE).results["source"]["frames"] == 0


@pytest.mark.parametrize(
    ("messages", "cause"),
    [
        ([message(**SPEC | {"v": 2})], "wire version 2"),
        ([frame(0)], "before their spec"),
        ([message(**SPEC | {"shape": [2**22]})], "above the source's `largest`, 4 MiB"),
        ([message(**SPEC), frame(0), frame(1)[:-1]], r"are not 1 frames.*after frame 1"),
        ([message(**SPEC), frame(0), message(type="offer", path="/proc/1/fd/1")], "unexpected offer"),
        ([message(**SPEC), frame(1), frame(0)], "do not rise"),
        ([message(**SPEC), frame(0), bytes(2**23)], "a message above the `largest`"),
    ],
    ids=["version", "no spec", "large frame", "short", "offer", "order", "large message"],
)
def test_a_bad_message_fails_the_run_by_its_cause(link, peer, messages, cause):
    there, (own, _) = receiving(link, largest="4 MiB"), insider(peer, link)
    for each in messages:
        own.send(each)
    with pytest.raises(RunError, match=cause):
        there.wait(PATIENCE)


@pytest.mark.parametrize(
    ("kind", "settings", "cause"),
    [
        ("zmq_source", {"address": "*:5555"}, "open to the network; make a `key`"),
        ("zmq_sink", {"address": "bench:5555"}, "open to the network"),
        ("zmq_sink", {"address": "*:5555", "unencrypted": True}, "can only be listened on"),
        ("zmq_source", {"address": "*:5555", "key": "absent.key"}, "absent.key: No such file"),
    ],
)
def test_mistakes_are_found_before_a_socket_is_made(kind, settings, cause):
    blocks = {"a": Count, "b": (kind, settings)} if kind == "zmq_sink" else {"a": (kind, settings), "b": "null_sink"}
    with pytest.raises(FlowgraphError, match=re.escape(cause)):
        oamflow.check(chain(**blocks))


def test_loopback_needs_no_key_and_nobody_waits_for_ever():
    link = {"address": f"localhost:{free_port()}"}
    with pytest.raises(RunError, match=r"no zmq_sink came to .* within the `wait` of 100 ms"):
        receiving(link, wait="0.1 s").wait(PATIENCE)
    with receiving(link) as there, sending(link, frames=3):
        assert there.wait(PATIENCE).results["source"]["frames"] == 3


def test_a_run_that_waits_for_the_other_end_can_be_stopped():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        mute.settimeout(PATIENCE)
        running = sending({"address": f"127.0.0.1:{mute.getsockname()[1]}"})
        with mute.accept()[0]:
            running.stop()
            assert running.wait(PATIENCE).blocks["source"]["frames"] == 0


def test_a_keyed_link_needs_no_event_loop_that_watches_sockets(link, monkeypatch):
    """Windows' default loop, the proactor, cannot."""

    class Proactor(asyncio.SelectorEventLoop):
        def add_reader(self, *args):
            raise NotImplementedError

    monkeypatch.setattr(asyncio, "new_event_loop", Proactor)
    with receiving(link) as there, sending(link | {"wait": "10 s"}, frames=3) as here:
        assert here.wait(PATIENCE).results["sink"]["frames"] == there.wait(PATIENCE).results["source"]["frames"] == 3
