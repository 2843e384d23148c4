"""The socket set-up that edges, links and devices share."""

import contextlib

import pytest
import zmq

from oamflow.devices.address import parse_address
from oamflow.devices.zeromq import ZeroMqPeer
from oamflow.net.connection import ServerConnection


@pytest.mark.parametrize(
    "listen",
    [
        lambda endpoint: ServerConnection(endpoint, None, 20, 1000),
        lambda endpoint: ZeroMqPeer(parse_address(endpoint, ["tcp"]), "pub", True, b"", 1000),
    ],
    ids=["link", "device"],
)
def test_a_port_in_use_is_named_and_nothing_is_left_open(listen, monkeypatch):
    with contextlib.closing(ServerConnection("tcp://localhost:*", None, 20, 1000)) as first:
        monkeypatch.setattr(zmq, "Context", lambda context=zmq.Context(): context)  # noqa: B008
        with pytest.raises(OSError, match=f"cannot listen on {first.endpoint}: Address already in use"):
            listen(first.endpoint)
        assert first.endpoint.startswith("tcp://127.0.0.1:") and zmq.Context().closed
