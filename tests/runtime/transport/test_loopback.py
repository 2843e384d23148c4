"""With TCP on loopback, a run's sockets take only its own workers. Each test connects to a run that it started."""

import contextlib
import socket

import numpy as np
import psutil
import pytest
import zmq
from zmq.utils.monitor import recv_monitor_message

import oamflow
from bench import PATIENCE
from helpers import chain
from oamflow import Batch, Sink
from oamflow.net import wire
from oamflow.net.authentication import PasswordAuthenticator
from toy_blocks import Count, Slow

FOREIGN = wire.encode(Batch(np.full((1, 1), -1), np.array([2**40]), np.zeros(1, np.int64)))


class Checker(Sink):
    """Counts the frames that do not hold their own number."""

    live = ("mark",)
    mark: int = 0

    def open(self):
        self.frames = self.wrong = 0

    def process(self, batch):
        self.frames += len(batch)
        self.wrong += int((batch.data[:, 0] != batch.seq).sum())

    def result(self):
        return {"frames": self.frames, "wrong": self.wrong}


def is_admitted(port, password=None):
    with zmq.Context() as context, context.socket(zmq.DEALER) as client:
        client.linger, client.reconnect_ivl = 0, -1
        if password:
            client.plain_username, client.plain_password = b"oamflow", password
        with client.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED) as events:
            client.connect(f"tcp://127.0.0.1:{port}")
            assert events.poll(1000 * PATIENCE)
            event = recv_monitor_message(events)["event"]
            client.disable_monitor()
    return event == zmq.EVENT_HANDSHAKE_SUCCEEDED


@pytest.mark.parametrize("cause", ["chosen", "no ipc"])
def test_no_other_client_gets_in_and_the_stream_is_whole(cause, monkeypatch):
    if cause == "no ipc":
        monkeypatch.setattr(zmq, "has", lambda feature: feature != "ipc")
    graph = chain(source=Count, middle=(Slow, {"replicas": 2}), sink=Checker)
    before = set(psutil.Process().children())
    with oamflow.start(graph, transport="tcp" if cause == "chosen" else "shm") as running:
        running.set("sink.mark", 1)  # It returns once the stream runs.
        sockets = [each for worker in set(psutil.Process().children()) - before for each in worker.net_connections()]
        ports = [each.laddr.port for each in sockets if each.status == psutil.CONN_LISTEN]
        assert len(ports) == 4
        silent = [socket.create_connection(("127.0.0.1", port)) for port in ports]  # They must get no credit.
        for port in ports:
            assert not is_admitted(port)
            assert not is_admitted(port, b"wrong")
            with socket.create_connection(("127.0.0.1", port), PATIENCE) as old:  # ZMTP 1.0 has no handshake.
                old.sendall(b"\x01\x00" + bytes([len(FOREIGN) + 1, 0]) + bytes(FOREIGN))
                with contextlib.suppress(ConnectionResetError):
                    while old.recv(4096):
                        pass
        running.set("sink.mark", 2)
    report = running.wait()
    assert report.results["sink"] == {"frames": report.blocks["source"]["frames"], "wrong": 0}
    for each in silent:
        each.close()


def test_each_worker_has_a_password_of_its_own():
    here, there = zmq.Context(), zmq.Context()
    with here.socket(zmq.DEALER) as receiver:
        ours, other = PasswordAuthenticator(here), PasswordAuthenticator(there)
        ours.secure_server(receiver)
        port = receiver.bind_to_random_port("tcp://127.0.0.1")
        assert not is_admitted(port, other.password)
        assert is_admitted(port, ours.password)
    for context in (here, there):
        context.term()  # A `with` block would close the authenticator's socket from the wrong thread.
