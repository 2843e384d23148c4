"""Stand-ins for what is on a bench, written with none of the product's code. All of it stays on loopback."""

import importlib.util
import os
import socket
import struct
import threading
from contextlib import contextmanager

import numpy as np
import pytest

import oamflow
from helpers import chain

PATIENCE = 180  # Seconds for what is sure to happen, even behind a first compile on a crowded machine.
_PORTS = {socket.SOCK_STREAM: range(21_000, 23_000), socket.SOCK_DGRAM: range(23_000, 25_000)}
_claims = []


def needs(present, reason):
    """Skip without something that only CI is sure to have. There, its absence fails the tests."""
    return pytest.mark.skipif(not present and not os.environ.get("OAMFLOW_NO_SKIPS"), reason=reason)


def needs_module(name, extra):
    return needs(importlib.util.find_spec(name), f"{name} is not installed; it comes with the [{extra}] extra")


def free_port(kind=socket.SOCK_STREAM):
    """A port on loopback that stays free until the test binds it.

    It is below those that the system hands out, so no connection or `bind` to port 0 can take it. Other test processes
    are kept off by a claim on the same number in the other protocol, which lasts as long as this process.
    """
    (other,) = _PORTS.keys() - {kind}
    for port in _PORTS[kind]:
        claim = socket.socket(type=other)
        try:
            claim.bind(("127.0.0.1", port))
            with socket.socket(type=kind) as probe:
                probe.bind(("127.0.0.1", port))
        except OSError:
            claim.close()
        else:
            _claims.append(claim)
            return port
    raise OSError(f"no port is free in {_PORTS[kind]}")


def ring_of(message, modes, detectors, gain=40.0, offset=-300.0, noise=1.0):
    """The paper's Eq. 12 on point detectors, with levels 1 ± 0.5."""
    rng = np.random.default_rng(len(message))
    amplitudes = 0.5 + np.unpackbits(np.frombuffer(message, np.uint8)).reshape(-1, modes)
    angles = np.arange(1, modes + 1)[:, None] * 2 * np.pi * np.arange(detectors) / detectors
    return gain * amplitudes @ np.cos(angles) ** 2 + offset + rng.normal(0, noise, (len(amplitudes), detectors))


def samples(count, channels=6):
    return np.random.default_rng(count).integers(-2000, 2000, (count, channels), np.int16)


def packets(frames, sync=b"", counter="", first=0, tail=False):
    """One for each int16 frame. `counter` is a code of `struct`, and goes after the samples if `tail`."""
    built = []
    for number, frame in enumerate(frames.tolist(), first):
        count = struct.pack(f"<{counter}", number % 256 ** struct.calcsize(counter)) if counter else b""
        body = struct.pack(f"<{len(frame)}h", *frame)
        built.append(sync + body + count if tail else sync + count + body)
    return built


@contextmanager
def in_thread(function):
    """Run a peer beside the test, and pass on its error."""
    errors = []

    def guarded():
        try:
            function()
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=guarded, daemon=True)
    thread.start()
    yield
    thread.join(PATIENCE)
    assert not thread.is_alive() and not errors, errors


@contextmanager
def tcp_device(*sessions):
    """Serve each connection in turn with some bytes, or a function of its socket, and close it. Gives the address."""

    def serve():
        for session in sessions:
            with server.accept()[0] as connection:
                connection.settimeout(PATIENCE)
                session(connection) if callable(session) else connection.sendall(session)

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE)
        with in_thread(serve):
            yield f"127.0.0.1:{server.getsockname()[1]}"


def capture(kind, single=True, **parameters):
    """The report of a source that feeds an `array_sink`, however the run ends."""
    try:
        return oamflow.run(chain(source=(kind, parameters), sink="array_sink"), single_process=single)
    except oamflow.RunError as error:
        return error.report
