"""The digitiser's source and sink, over real sockets, pipes and terminals."""

import json
import os
import socket
import struct
import threading

import numpy as np
import pytest

import oamflow
from bench import PATIENCE, capture, free_port, packets, ring_of, samples, tcp_device
from helpers import chain
from oamflow import Block, FlowgraphError, Source, Spec
from toy_blocks import Skip

posix = pytest.mark.skipif(os.name != "posix", reason="uses a named pipe or a pseudo-terminal")
MESSAGE = "A ring of detectors, 어디서나. ".encode() * 32
MARKED = {"channels": 6, "sync": "A5 5A", "counter": "uint16"}


def marked(frames, first=0):
    return b"".join(packets(frames, b"\xa5\x5a", "H", first))


def receive(address, single=True, **parameters):
    return capture("digitiser_source", single, address=address, **parameters)


class Act(Source):
    """Does something once every block is open."""

    action: object

    def configure(self):
        return Spec("samples", "uint8", (1,))

    def read(self, count):
        self.action()


class Notice(Block):
    """Does something when a frame has come through."""

    frame: int
    action: object

    def process(self, batch):
        if self.frame in batch.seq:
            self.action()
        return batch.data


def beside(graph, action):
    return graph.add("act", Act, action=action).add("null", "null_sink").connect("act -> null")


def test_receive_tcp_decodes_a_stream_cut_anywhere(shell):
    stream = ring_of(MESSAGE, 32, 160).astype("<i2").tobytes()

    def dribble(connection):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for start in range(0, len(stream), 77):
            connection.sendall(stream[start : start + 77])

    with tcp_device(dribble) as address:
        settings = [f"address=tcp://{address}", "detectors=160", "modes=32", "output=got.bin"]
        done = shell("run", "receive_tcp", "--json", *(f"--set={each}" for each in settings))
    assert (done.returncode, done.stderr) == (0, "")
    assert (shell.cwd / "got.bin").read_bytes() == MESSAGE
    assert json.loads(done.stdout)["results"]["source"]["frames"] == len(MESSAGE) // 4


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize(
    ("message", "modes", "detectors", "gain"),
    [
        (b"Hi", 16, 65, 900),
        (b"\x01" + bytes(99), 8, 64, 3000),
        (b"\xfe\xff" * 99, 8, 33, 50),
        (MESSAGE, 128, 1024, 100),
    ],
    ids=["one frame", "nearly all zeros", "nearly all ones", "128 modes"],
)
def test_receive_tcp_takes_the_gain_from_any_data(tmp_path, message, modes, detectors, gain, noise):
    with tcp_device(ring_of(message, modes, detectors, gain, noise=noise).astype("<i2").tobytes()) as address:
        graph = oamflow.load("receive_tcp", address=address, detectors=detectors, modes=modes, output=tmp_path / "out")
        oamflow.run(graph, single_process=True)
    assert (tmp_path / "out").read_bytes() == message


def test_receive_tcp_says_when_the_data_shows_one_level(tmp_path):
    with tcp_device(ring_of(bytes(40), 8, 64).astype("<i2").tobytes()) as address:
        graph = oamflow.load("receive_tcp", address=address, detectors=64, modes=8, output=tmp_path / "out")
        assert "too few levels" in " ".join(oamflow.run(graph, single_process=True).warnings)


@pytest.mark.long
def test_the_shipped_stand_in_feeds_the_shipped_receiver(shell):
    address = f"--set=address=127.0.0.1:{free_port()}"
    sender = shell.start("run", "send_tcp", address, "--set=text=Sixteen letters.")
    assert (
        shell(
            "run",
            "receive_tcp",
            address,
            "--set=source.reconnect=true",
            "--set=source.frames=1",
            "--set=source.timeout=60",
        ).returncode
        == 0
    )
    assert (sender.wait(PATIENCE), (shell.cwd / "received.bin").read_text()) == (0, "Sixteen letters.")


@pytest.mark.parametrize("link", ["tcp", "tcp, the source listening", "udp", pytest.param("pipe", marks=posix)])
def test_the_sink_feeds_the_source_and_a_gap_carries_over(single, link, tmp_path):
    address = {"udp": f"udp://127.0.0.1:{free_port(socket.SOCK_DGRAM)}", "pipe": f"pipe://{tmp_path / 'fifo'}"}.get(
        link, f"localhost:{free_port()}"
    )
    if link == "pipe":
        os.mkfifo(tmp_path / "fifo")
    layout = {"address": address, "sample": "int24", "byte_order": "big", "channels": 8, "order": [5, 0, 7, 1, 2, 3]}
    layout |= {"frames_per_packet": 2, "sync": "0xEB 0x90", "trailer": 6, "counter": "uint32", "counter_at": -4}
    sent, listening = samples(41).astype(np.int32) * 4000, "listening" in link
    graph = chain(
        sent=("array_source", {"data": sent, "kind": "ring"}),
        skip=(Skip, {"numbers": [11]}),
        out=("digitiser_sink", layout | {"listen": not listening}),
    )
    graph.add("source", "digitiser_source", **layout, listen=listening, reconnect=True, frames=40)
    report = oamflow.run(graph.add("sink", "array_sink").connect("source -> sink"), single_process=single)
    kept = [n for n in range(40) if n not in (10, 11)]
    assert report.results["sink"]["seq"].tolist() == kept
    assert (report.results["sink"]["data"] == sent[kept]).all()
    assert (report.results["source"]["lost_frames"], report.results["out"]) == (2, {"frames": 38, "lost_frames": 3})


def test_udp_counts_lost_repeated_and_reordered_packets():
    port, built = free_port(socket.SOCK_DGRAM), packets(samples(10), b"\xa5\x5a", "H")

    def send():
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for datagram in [built[0], built[1], built[1], built[3] + built[2], b"noise", *built[6:]]:
                sender.sendto(datagram, ("127.0.0.1", port))

    graph = chain(
        source=("digitiser_source", {"address": f"udp://127.0.0.1:{port}", "frames": 10, **MARKED}), sink="array_sink"
    )
    results = oamflow.run(beside(graph, send), single_process=True).results
    assert (results["sink"]["data"] == samples(10)[[0, 1, 2, 3, 6, 7, 8, 9]]).all()
    assert [results["source"][key] for key in ("lost_frames", "repeated", "reordered", "damaged")] == [2, 1, 1, 1]


@posix
def test_a_serial_port_until_it_is_unplugged():
    device, port = os.openpty()
    stream = marked(samples(20))
    graph = chain(
        source=("digitiser_source", {"address": f"serial://{os.ttyname(port)}", **MARKED}),
        notice=(Notice, {"frame": 18, "action": lambda: os.close(device)}),
        sink="array_sink",
    )
    with pytest.raises(oamflow.RunError, match=r"source: serial://.*unplugged\? \(after frame 18\)") as caught:
        oamflow.run(beside(graph, lambda: os.write(device, stream[3:100] + stream[101:])), single_process=True)
    os.close(port)
    assert (caught.value.report.results["sink"]["data"] == np.delete(samples(20), [0, 6], axis=0)).all()


@posix
def test_the_sink_writes_to_a_serial_port():
    device, port = os.openpty()
    sink = "digitiser_sink", {"address": f"serial://{os.ttyname(port)}", **MARKED}
    oamflow.run(chain(sent=("array_source", {"data": samples(20), "kind": "ring"}), sink=sink), single_process=True)
    with os.fdopen(device, "rb") as wire:
        assert wire.read(20 * 16) == marked(samples(20))
    os.close(port)


@posix
def test_standard_input_reaches_a_worker(shell):
    (shell.cwd / "raw").write_bytes(samples(9).tobytes())
    name = shell.write(
        ["in: {type: digitiser_source, address: pipe://-, channels: 6}", "out: {type: array_sink}"], "in -> out"
    )
    with (shell.cwd / "raw").open("rb") as raw:
        out, _ = shell.start("run", name, "--json", stdin=raw).communicate(timeout=PATIENCE)
    assert json.loads(out)["results"]["out"]["data"] == samples(9).tolist()


def test_it_reconnects_and_counts_what_was_lost_meanwhile():
    sent = samples(50)
    with tcp_device(marked(sent[:20])[:-5], marked(sent[30:], 30)) as address:
        results = receive(address, reconnect=True, frames=50, **MARKED).results
    assert results["sink"]["seq"].tolist() == [*range(19), *range(30, 50)]
    assert (results["sink"]["data"] == sent[results["sink"]["seq"]]).all()
    assert (results["source"]["lost_frames"], results["source"]["reconnects"]) == (11, 1)


def test_a_reset_is_a_failure_and_what_had_arrived_is_kept():
    arrived = threading.Event()

    def reset(connection):
        connection.sendall(samples(5).tobytes())
        assert arrived.wait(PATIENCE)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))

    with (
        tcp_device(reset) as address,
        pytest.raises(oamflow.RunError, match=r"the connection broke: .*reset") as caught,
    ):
        source = "digitiser_source", {"address": address, "channels": 6}
        graph = chain(source=source, notice=(Notice, {"frame": 4, "action": arrived.set}), sink="array_sink")
        oamflow.run(graph, single_process=True)
    assert (caught.value.report.results["sink"]["data"] == samples(5)).all()


def test_a_cut_last_frame_is_warned_of():
    with tcp_device(samples(5).tobytes()[:-2]) as address:
        report = receive(address, channels=6)
    assert (report.status, len(report.results["sink"]["data"])) == ("ok", 4)
    assert "ended 10 bytes into a packet of 12" in report.warnings[0]


@pytest.mark.parametrize(
    ("stream", "parameters", "cause"),
    [
        (b"", {}, "the other end closed before any frame: it sent nothing"),
        (
            marked(samples(30)),
            {"channels": 5},
            "the sync word comes every 16 bytes, but these settings make packets of 14",
        ),
        (marked(samples(30)), {"sync": "5A A5"}, "the sync word 5a a5 starts no packet"),
        (marked(samples(30)), {"byte_order": "big", "counter_step": 3}, "the counter does not rise by 3"),
    ],
    ids=["empty", "channels", "sync", "counter"],
)
def test_a_wrong_layout_is_named(stream, parameters, cause):
    with tcp_device(stream) as address:
        report = receive(address, **MARKED | parameters)
    assert cause in " ".join([report.error or "", *report.warnings])


def test_an_absent_or_silent_device_is_named(tmp_path):
    port = free_port()
    assert (
        f"tcp://127.0.0.1:{port}: cannot connect: Connection refused" in receive(f"127.0.0.1:{port}", channels=6).error
    )
    assert "cannot open: No such file" in receive(f"serial://{tmp_path / 'tty'}", channels=6).error
    assert "50 ms: nothing has connected" in receive(f"127.0.0.1:{port}", channels=6, listen=True, timeout=0.05).error
    with socket.create_server(("127.0.0.1", port)):
        assert receive(f"127.0.0.1:{port}", channels=6, timeout=0.05).error.endswith(f"{port} is silent")
        assert "cannot listen: Address already in use" in receive(f"127.0.0.1:{port}", channels=6, listen=True).error


def test_the_sink_refuses_what_does_not_fit_and_does_not_wait_for_ever(tmp_path):
    def send(data, **parameters):
        sink = "digitiser_sink", {"address": f"127.0.0.1:{free_port()}", "timeout": 0.05} | parameters
        with pytest.raises(oamflow.RunError) as caught:
            oamflow.run(chain(sent=("array_source", {"data": data, "kind": "ring"}), sink=sink), single_process=True)
        return str(caught.value)

    (tmp_path / "notes").write_text("mine")
    assert "a sample of 40000 does not fit int16" in send([[1, 40_000]])
    assert "no reader came" in send([[1, 2]])
    assert "an ordinary file" in send([[1, 2]], address=f"pipe://{tmp_path / 'notes'}")
    assert (tmp_path / "notes").read_text() == "mine"


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"address": "digitiser"}, "write HOST:PORT, udp://HOST:PORT, serial://PORT or pipe://PATH"),
        ({"address": "127.0.0.1:70000"}, "a port from 1 to 65535"),
        ({"sync": "A5 5"}, "hexadecimal"),
        ({"order": [0, 6]}, "names channel 6"),
        ({"order": [1, 1]}, "no channel twice"),
        ({"counter": "uint32", "counter_at": 3}, "must lie in the `header`"),
        ({"counter_step": 2}, "give its type as `counter`"),
        ({"sync": "A5 5A", "header": 1}, "includes the sync word"),
        ({"address": "udp://127.0.0.1:9", "channels": 40_000}, "a datagram at most"),
    ],
)
def test_mistakes_are_found_before_the_run(parameters, cause):
    source = "digitiser_source", {"address": "127.0.0.1:9", "channels": 6} | parameters
    with pytest.raises(FlowgraphError, match=cause):
        oamflow.check(chain(source=source, sink="null_sink"))


def send_much(address, **parameters):
    """More than any buffer on the way holds."""
    sink = "digitiser_sink", {"address": address, "baud": 4_000_000} | parameters
    sent = "array_source", {"data": samples(20_000), "kind": "ring"}
    return oamflow.start(chain(sent=sent, sink=sink), single_process=True)


@posix
def test_a_serial_port_that_takes_nothing_fails_the_sink_and_one_that_is_read_gets_every_byte():
    device, port = os.openpty()
    with os.fdopen(device, "rb") as wire, os.fdopen(port, "rb"):
        with send_much(f"serial://{os.ttyname(port)}") as running:
            assert wire.read(240_000) == samples(20_000).tobytes()
            assert running.wait(PATIENCE).results["sink"]["frames"] == 20_000
        with pytest.raises(oamflow.RunError, match=r"within the `timeout` of 100 ms: /dev/.* has stalled"):
            send_much(f"serial://{os.ttyname(port)}", timeout="100 ms").wait(PATIENCE)


@posix
@pytest.mark.parametrize("windows", [False, True], ids=["as on POSIX", "as on Windows"])
def test_a_pipe_that_takes_nothing_fails_the_sink_and_one_that_is_read_gets_every_byte(tmp_path, monkeypatch, windows):
    os.mkfifo(path := tmp_path / "pipe")
    if windows:  # There a write waits until all of it is taken, and `select` takes only sockets.
        monkeypatch.setattr("oamflow.devices.digitiser_links._CAN_SELECT_FILES", False)
        monkeypatch.delattr(os, "O_NONBLOCK")
    with send_much(f"pipe://{path}"), path.open("rb") as pipe:
        assert pipe.read() == samples(20_000).tobytes()
    running = send_much(f"pipe://{path}", timeout="1 s")
    with path.open("rb"), pytest.raises(oamflow.RunError, match="the reader has stalled"):
        running.wait(PATIENCE)
