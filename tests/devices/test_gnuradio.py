"""The GNU Radio blocks against bare ZeroMQ sockets."""

from contextlib import contextmanager

import numpy as np
import pytest
import zmq

import oamflow
from bench import PATIENCE, capture, free_port, in_thread
from helpers import chain
from toy_blocks import Skip

FRAMES = np.arange(40, dtype="<f4").reshape(10, 4)


@contextmanager
def publisher(kind, messages):
    """Sends its messages to the first reader, and goes away."""

    def serve():
        with context, socket:
            if kind == zmq.XPUB:
                assert socket.poll(1000 * PATIENCE)
            for parts in messages:
                socket.send_multipart(parts)

    context = zmq.Context()
    socket = context.socket(kind)
    socket.linger = socket.sndtimeo = 1000 * PATIENCE
    port = socket.bind_to_random_port("tcp://127.0.0.1")
    with in_thread(serve):
        yield f"127.0.0.1:{port}"


def receive(kind, messages, single=True, **parameters):
    with publisher(kind, messages) as address:
        socket = "pull" if kind == zmq.PUSH else "sub"
        return capture("gnuradio_source", single, address=address, socket=socket, **{"shape": 4} | parameters)


def test_the_stream_ends_when_the_sender_goes_away():
    report = receive(zmq.PUSH, [[FRAMES[:3].tobytes()], [b""], [FRAMES[3:].tobytes()]])
    assert (report.status, report.results["sink"]["data"].tolist()) == ("ok", FRAMES.tolist())


def test_going_away_short_of_the_frames_is_a_failure():
    report = receive(zmq.PUSH, [[FRAMES.tobytes()]], frames=11)
    assert "short of the 11 `frames`" in report.error and len(report.results["sink"]["data"]) == 10


def test_the_frames_before_a_bad_message_are_kept():
    report = receive(zmq.PUSH, [[FRAMES.tobytes()], [bytes(12)], [FRAMES.tobytes()]])
    assert "another vector length" in report.error and report.results["sink"]["data"].tolist() == FRAMES.tolist()


def test_a_key_is_matched_whole_and_is_never_taken_for_samples():
    messages = [[b"ring", FRAMES[0].tobytes()], [b"ring2", FRAMES[1].tobytes()], [b"ring", FRAMES[2].tobytes()]]
    assert receive(zmq.XPUB, messages, key="ring").results["sink"]["data"].tolist() == FRAMES[[0, 2]].tolist()
    report = receive(zmq.XPUB, messages)
    assert "choose one as `key`" in report.error and report.results["sink"]["data"].tolist() == FRAMES[:1].tolist()


@pytest.mark.parametrize(
    ("sink", "source"), [({}, {}), ({"socket": "pub", "bind": False}, {"socket": "sub", "bind": True})]
)
def test_images_and_gaps_cross_from_sink_to_source(single, sink, source):
    both = {"address": f"localhost:{free_port()}", "tags": True, "sample": "int16", "vlen": 5}
    sent = np.arange(600).reshape(20, 6, 5)
    graph = chain(
        sent=("array_source", {"data": sent}), skip=(Skip, {"numbers": [7]}), out=("gnuradio_sink", both | sink)
    )
    graph.add("source", "gnuradio_source", shape=[6, 5], frames=20, reconnect=True, **both | source)
    results = oamflow.run(graph.add("sink", "array_sink").connect("source -> sink"), single_process=single).results
    assert (results["sink"]["data"] == np.delete(sent, 7, axis=0)).all()
    assert (results["source"]["lost_frames"], results["sink"]["seq"][7]) == (1, 8)


def test_an_absent_peer_is_named():
    address = f"127.0.0.1:{free_port()}"
    assert (
        f"no PUSH sink is at tcp://{address}"
        in capture("gnuradio_source", address=address, shape=4, timeout=0.05).error
    )
    for socket, partner in (("push", "PULL"), ("pub", "SUB")):
        sink = "gnuradio_sink", {"address": address, "timeout": 0.05, "socket": socket}
        with pytest.raises(oamflow.RunError, match=f"no {partner} source is at"):
            oamflow.run(chain(sent=("array_source", {"data": FRAMES}), sink=sink), single_process=True)


def test_the_sink_does_not_round_or_wrap_samples():
    sink = "gnuradio_sink", {"address": f"127.0.0.1:{free_port()}", "sample": "int16"}
    with pytest.raises(oamflow.RunError, match="fits int16"):
        oamflow.run(chain(sent=("array_source", {"data": [[40_000]]}), sink=sink), single_process=True)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"key": "a"}, "only PUB and SUB streams"),
        ({"vlen": 3}, "not whole vectors"),
        ({"pdu": True, "tags": True}, "is for streams"),
        ({"address": "tcp://*:5555"}, "can only be bound"),
        ({"address": "udp://127.0.0.1:9"}, "write HOST:PORT or ipc://PATH"),
    ],
)
def test_mistakes_are_found_before_the_run(parameters, cause):
    source = "gnuradio_source", {"address": "127.0.0.1:9", "shape": 4} | parameters
    with pytest.raises(oamflow.FlowgraphError, match=cause):
        oamflow.check(chain(source=source, sink="null_sink"))
