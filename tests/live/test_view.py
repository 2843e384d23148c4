"""The live view's state and its server, through HTTP."""

import json
import socket
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest

import oamflow
from bench import PATIENCE
from helpers import chain, link
from live_page import ask, state_once
from toy_blocks import Count, Slow

SMALL = {"beam": "pv", "radius": "40 um", "width": "6 um"}
ROUTES = [("GET", name) for name in ("", "state", "frame", "page.js")] + [
    ("POST", name) for name in ("set", "save", "record")
]
BITS = {"frames": "endless", "bits_per_frame": 16, "pattern": "random"}


def test_the_pictures_are_of_the_stream():
    sensor = "camera", {"size": [160, 128]}
    graph = link(BITS | {"bits_per_frame": 32}, {"order": 4}, SMALL, {"offset": ["10 um", "-5 um"]}, sensor)
    graph.set("restorer.center", [89.5, 58.5]).set("restorer.outer", "52 um")
    with oamflow.start(graph, monitor=True) as running:
        state = state_once(
            running.url, lambda state: len(state["pictures"]) == 3 and len(state["errors"].get("ber", [])) > 1
        )
    image, symbols = state["pictures"]["sensor"], state["pictures"]["symbols"]
    y, x = np.nonzero(image["pixels"] > 60)
    assert np.allclose([(x.min() + x.max()) / 2, (y.min() + y.max()) / 2], image["ring"]["center"], atol=2)
    assert image["ring"]["center"] == [89.5, 58.5] and image["ring"]["radii"][1] == pytest.approx(52)
    assert symbols["levels"] == pytest.approx(np.linspace(0.5, 1.5, 4))
    assert np.abs(symbols["spectrum"][:, None] - symbols["levels"]).min(axis=1).max() < 0.05
    (_, bits, errors), (_, more_bits, more_errors) = state["errors"]["ber"][:2]
    assert bits < more_bits and errors == more_errors == 0


def test_the_bottleneck_is_the_slow_block_and_the_backlog_is_before_it(single):
    graph = chain(a=Count, slow=(Slow, {"seconds": 0.01}), b=Slow, sink="null_sink")
    with oamflow.start(graph, monitor=True, single_process=single) as running:
        state = state_once(
            running.url, lambda state: state["bottleneck"] and state["edges"][2]["rate"] and state["seconds"] > 1
        )
    assert state["bottleneck"] == "slow"
    assert single or state["edges"][0]["backlog"] > state["edges"][2]["backlog"]


def test_it_listens_on_loopback_and_answers_only_its_token():
    with oamflow.start(link(BITS), monitor=True, single_process=True) as running:
        url = urlsplit(running.url)
        listening = [each.laddr for each in psutil.Process().net_connections() if each.status == "LISTEN"]
        assert [each.ip for each in listening if each.port == url.port] == ["127.0.0.1"]
        change = json.dumps({"name": "sensor.noise", "text": "5%"})
        for wrong in ("", url.path[1:-2] + "/", "x" * 32 + "/", "%C3%A9/"):
            for method, name in ROUTES:
                assert ask(f"http://{url.netloc}/{wrong}{name}", method, change if method == "POST" else None)[0] == 403
        assert ask(f"{running.url}state", Host="elsewhere.example")[0] == 403
        assert ask(f"{running.url}../server.py")[0] == 404
        for body in ("{", "[]", "[" * 9000, '{"name": "sensor.noise", "text": 1}', change.replace("5%", "-1")):
            assert ask(f"{running.url}set", "POST", body)[0] == 400
        assert ask(f"{running.url}set", "POST", **{"Content-Length": str(2**40)})[0] == 400
        assert ask(f"{running.url}set", "POST", change)[0] == 200
    assert [each["value"] for each in running.wait().changes] == [0.05]
    with pytest.raises(ConnectionRefusedError):
        ask(running.url)


def test_another_web_page_is_refused_though_it_has_the_token():
    with oamflow.start(link(BITS), monitor=True, single_process=True) as running:
        own, port = urlsplit(running.url).netloc, urlsplit(running.url).port
        change = json.dumps({"name": "sensor.noise", "text": "5%"})
        for origin in ("http://elsewhere.example", "null", "", f"http://127.0.0.1:{port + 1}", f"http://{own}.example"):
            for method, name in ROUTES:
                assert ask(running.url + name, method, change if method == "POST" else None, Origin=origin)[0] == 403
        for host in (own, "localhost:8000"):  # The second is through a tunnel.
            assert ask(f"{running.url}state", Host=host, Origin=f"http://{host}")[0] == 200
        assert ask(f"{running.url}set", "POST", change.replace("5%", "1%"), Origin=f"http://{own}")[0] == 200
    assert [each["value"] for each in running.wait().changes] == [0.01]


@pytest.mark.long
def test_being_watched_changes_no_result_and_a_reader_that_stalls_holds_nothing_back():
    graph = oamflow.load("hello", noise="60%").set("bits.frames", 150)
    graph.add("pace", "throttle", rate=0.5).add("paced", "null_sink").connect("sensor -> pace -> paced")
    running = oamflow.start(graph, monitor=True)
    url, stalled = urlsplit(running.url), []
    state_once(running.url, lambda state: "sensor" in state["pictures"])
    for request in (f"GET {url.path}state HTTP/1.1\r\nHost: localhost\r\n\r\n", "GET /"):
        stalled.append(reader := socket.socket())
        reader.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        reader.connect((url.hostname, url.port))
        reader.sendall(request.encode())
    running.set("pace.rate", 1e9)  # Until now it has kept the run from ending.
    assert running.wait(PATIENCE).results == oamflow.run(graph.set("pace.rate", 1e9)).results
    for reader in stalled:
        reader.close()


def test_a_port_that_is_taken_is_a_mistake(shell):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refused = shell("run", "hello", "--monitor", "--port", str(taken.getsockname()[1]))
    assert refused.returncode == 2 and "cannot listen on port" in refused.stderr
