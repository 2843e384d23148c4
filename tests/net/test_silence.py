"""A slow link is not taken for a lost peer, and a lost peer is noticed even in the middle of a message."""

import contextlib
import select
import socket
import sys
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
import zmq

import oamflow
from bench import PATIENCE, free_port, in_thread
from helpers import chain, long
from oamflow import Batch, RunError, Spec
from oamflow.net import keys, silence, wire
from oamflow.net.connection import ClientConnection, ServerConnection
from oamflow.net.tcp_counters import TcpCounters, has_counters, read_counters
from oamflow.runtime.options import Options
from oamflow.runtime.scheduling.frame_queue import FrameQueue
from oamflow.runtime.transport.remote_links import RemoteEdges
from oamflow.runtime.transport.worker_sockets import WorkerSockets

SILENCE = 1.0
RATE = 150_000  # Bytes a second.
FRAME = np.random.default_rng(0).integers(0, 4096, (1, 450, 450), np.uint16)  # 2.7 s at that rate.
HUGE = np.zeros((1, 3000, 4000), np.uint16)  # More than TCP's buffers hold.


@contextlib.contextmanager
def slow_link(address, cut_after=None):
    """Relay one connection to an address, at `RATE` each way. After `cut_after` bytes nothing more passes."""

    def relay():
        near, passed = server.accept()[0], 0
        with near, contextlib.suppress(ConnectionError), reach(address) as far:
            while not over.is_set() and (cut_after is None or passed < cut_after):
                for source in select.select([near, far], [], [], 0.1)[0]:
                    if not (chunk := source.recv(4096)):
                        return
                    (far if source is near else near).sendall(chunk)
                    passed += len(chunk)
                    time.sleep(len(chunk) / RATE)
            over.wait(PATIENCE)

    def reach(address):
        while not over.wait(0.01):
            with contextlib.suppress(ConnectionRefusedError):
                return socket.create_connection(address.removeprefix("tcp://").split(":"))
        raise ConnectionRefusedError

    over = threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as server, in_thread(relay):
        server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8192)
        server.settimeout(PATIENCE)
        try:
            yield f"tcp://127.0.0.1:{server.getsockname()[1]}"
        finally:
            over.set()


def start(**blocks):
    return oamflow.start(chain(**blocks), single_process=True)


@contextlib.contextmanager
def two_flowgraphs(frame, cut_after=None, **both):
    both |= {"address": f"127.0.0.1:{free_port()}", "silence": SILENCE}
    with slow_link(both["address"], cut_after) as address:
        there = start(source=("zmq_source", both), sink="array_sink")
        yield start(source=("array_source", {"data": frame}), sink=("zmq_sink", both | {"address": address})), there


@pytest.mark.parametrize("keyed", [True, long(False)])
def test_a_frame_that_takes_longer_than_the_silence_arrives(tmp_path, keyed):
    keys.save(keys.Keys.new(), key := tmp_path / "link.key")
    with two_flowgraphs(FRAME, key=key if keyed else None) as (here, there):
        assert np.array_equal(there.wait(PATIENCE).results["sink"]["data"], FRAME)
        assert here.wait(PATIENCE).results["sink"]["frames"] == 1


@pytest.mark.parametrize(("frame", "counted"), [(HUGE, True), long(FRAME[:, :100], False)], ids=["bytes", "messages"])
def test_both_ends_notice_a_link_that_dies_within_a_frame(monkeypatch, frame, counted):
    monkeypatch.setattr(silence, "has_counters", lambda: counted)
    with two_flowgraphs(frame, cut_after=20_000) as (here, there):
        for end, cause in ((there, "lost the sender before the end"), (here, "has 0 of the 1 frames")):
            with pytest.raises(RunError, match=cause):
                end.wait(PATIENCE)


@pytest.mark.long
def test_a_receiver_that_sends_no_pings_is_waited_for_while_it_takes_bytes():
    with zmq.Context() as context, context.socket(zmq.DEALER) as peer:
        peer.rcvtimeo = 1000 * PATIENCE
        with slow_link(f"127.0.0.1:{peer.bind_to_random_port('tcp://127.0.0.1')}") as address:
            here = start(
                source=("array_source", {"data": FRAME}), sink=("zmq_sink", {"address": address, "silence": 1})
            )
            _, frames, _ = peer.recv(), peer.recv(), peer.recv()
            peer.send(wire.encode(wire.Ack(1, 1, True)))
            assert frames.endswith(FRAME.tobytes()) and here.wait(PATIENCE).results["sink"]["frames"] == 1


@pytest.mark.long
def test_a_client_waits_for_a_long_message_as_the_supervisor_does_for_a_result():
    server = ServerConnection("tcp://127.0.0.1:*", None, SILENCE, 2**20)
    with (
        contextlib.closing(server),
        slow_link(server.endpoint) as address,
        contextlib.closing(ClientConnection(address, None, None, SILENCE, 2**20)) as client,
    ):
        client.send(b"")
        assert server.receive(PATIENCE) is not None
        server.send(FRAME.tobytes())
        while (message := client.receive(0.1)) is None:
            assert not (client.lost or server.lost)
        assert message == FRAME.tobytes()


@pytest.fixture
def transport(monkeypatch):
    """Makes transports, and closes their sockets, which a worker leaves to the end of its process."""
    made, real = [], zmq.Context

    def make(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(zmq, "Context", lambda: made.append(real()) or made[-1])
            return WorkerSockets(*arguments)

    yield make
    for context in made:
        context.destroy(0)


@pytest.mark.parametrize(("frame", "cut_after"), [long(FRAME, None), (HUGE, 20_000)], ids=["slow", "cut"])
def test_an_edge_between_hosts_outlasts_a_slow_link_and_reports_a_cut_one(tmp_path, transport, frame, cut_after):
    sent, received = (FrameQueue("a -> b", 2**25, False) for _ in range(2))
    cuts, key = [], "0-0"
    place = Options(silence=SILENCE, unencrypted=True), str(tmp_path), RemoteEdges("127.0.0.1", {0: None}), cuts.append
    sender, receiver = transport({}, {key: sent}, *place), transport({key: received}, {}, *place)
    (endpoints, *theirs), ours = receiver.bind(), sender.bind()
    with slow_link(endpoints[key], cut_after) as address:
        for each in (sender, receiver):
            each.connect([({key: address}, *theirs), ours])
        sent.start(Spec("image", frame.dtype, frame.shape[1:]))
        sent.put(Batch(frame, np.arange(1), np.arange(1)))
        while not (received.queued or cuts):
            sender.receive(sender.wait(None), everything=True)
            receiver.receive(receiver.wait(0), everything=True)
    if cut_after:
        assert "the edge a -> b lost its connection" in cuts[0]
    else:
        assert not cuts and np.array_equal(received.peek(1, 1).data, frame)


@pytest.mark.skipif(sys.platform != "linux", reason="the send queue is counted otherwise elsewhere")
def test_the_counters_are_the_bytes_that_passed():
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        socket.create_connection(server.getsockname()) as near,
        server.accept()[0] as far,
    ):
        before = read_counters(near.fileno())
        near.sendall(bytes(1000))
        far.sendall(far.recv(1000, socket.MSG_WAITALL)[:30])
        near.recv(30, socket.MSG_WAITALL)
        assert read_counters(near.fileno()) == (30, before.sent + 1000, 0) and has_counters()
        near.setblocking(False)
        written = near.send(bytes(2**25))
        assert 0 < read_counters(near.fileno()).waiting <= written < 2**25


def timer_on(monkeypatch, history):
    """Whether a timer of 20 s has expired at each of some (seconds, counters), after the first."""
    now = SimpleNamespace()
    monkeypatch.setattr(silence, "time", SimpleNamespace(monotonic=lambda: now.seconds))
    monkeypatch.setattr(silence, "read_counters", lambda _: TcpCounters(*now.counters))
    monkeypatch.setattr(silence, "has_counters", lambda: True)
    timer, answers = silence.SilenceTimer(SimpleNamespace(), "tcp://bench:1", 20), []
    for now.seconds, now.counters in history:
        answers.append(timer.expired() if answers else timer.start(0))
    return answers[1:]


def test_what_a_host_acknowledges_for_a_frozen_process_is_no_sign_of_life(monkeypatch):
    history = [(second, (7, 50_000 * second, 100)) for second in range(23)]
    assert timer_on(monkeypatch, history) == [False] * 20 + [True] * 2


def test_an_hour_for_which_both_ends_slept_is_not_silence(monkeypatch):
    history = [(0, (7, 0, 0)), (3600, (7, 0, 0)), (3601, (16, 0, 0)), (3611, (16, 0, 0))]
    assert timer_on(monkeypatch, history) == [False] * 3
