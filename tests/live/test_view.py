"""The live view, through HTTP and in a real browser."""

import http.client
import json
import re
import signal
import socket
import time
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest

import oamflow
from bench import PATIENCE, needs
from browser import PRESENT, chromium
from helpers import chain, link
from processes import line_with
from toy_blocks import Count, Slow

SMALL = {"beam": "pv", "radius": "40 um", "width": "6 um"}
BITS = {"frames": "endless", "bits_per_frame": 16, "pattern": "random"}
in_a_browser = needs(PRESENT, "needs Chromium and playwright; `make extras` installs the second")


def ask(url, method="GET", body=None, **headers):
    connection = http.client.HTTPConnection((parts := urlsplit(url)).netloc, timeout=PATIENCE)
    connection.request(method, parts.path, body, headers)
    with connection.getresponse() as reply:
        return reply.status, reply.read()


def state_of(url):
    line, _, tail = ask(f"{url}state")[1].partition(b"\n")

    def arrays(value):
        if "dtype" not in value:
            return value
        return np.frombuffer(tail[slice(*value["bytes"])], value["dtype"]).reshape(value["shape"])

    return json.loads(line, object_hook=arrays)


def state_once(url, wanted):
    deadline = time.monotonic() + PATIENCE
    while not ("blocks" in (state := state_of(url)) and wanted(state)):
        assert time.monotonic() < deadline, state
    return state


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
            for method, name in (("GET", ""), ("GET", "state"), ("GET", "page.js"), ("POST", "set")):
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
            assert ask(f"{running.url}set", "POST", change, Origin=origin)[0] == 403
            assert ask(f"{running.url}state", Origin=origin)[0] == 403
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


@pytest.fixture
def watch(shell):
    """Opens the page of an `oamflow run`, and afterwards checks that it raised nothing and went nowhere else."""
    errors, requests = [], []

    def open_page(*args):
        process = shell.start("run", *args, "--monitor", "--json")
        url = line_with(process, r"^live view: (\S+)")[1]
        page.on("request", lambda request: requests.append(request.url.startswith(url)))
        page.goto(url)
        return page, process

    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1440, "height": 800})
        page.set_default_timeout(1000 * PATIENCE)
        page.on("pageerror", lambda error: errors.append(error))
        yield open_page
    assert not errors and requests and all(requests)


def painted(page, panel, colour):
    """How many of a panel's pixels have a colour."""
    count = """([panel, colour]) => {
        const canvas = document.querySelector(`#${panel} canvas`);
        const data = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
        return data.filter((_, i) => i % 4 == 0 && colour.every((part, k) => Math.abs(data[i + k] - part) < 30)).length;
    }"""
    return page.evaluate(count, [panel, colour])


def caption(page, panel, pattern):
    page.locator(f"#{panel} .note", has_text=re.compile(pattern)).wait_for()


def enter(page, name, text):
    page.get_by_label(name, exact=True).fill(text)
    page.keyboard.press("Enter")


COOL, WARM = [92, 184, 230], [242, 153, 74]


@pytest.mark.long
@in_a_browser
def test_aligning_by_eye(watch):
    page, process = watch("live", "--set", "channel.wander=0", "--set", "noise=2%")
    caption(page, "sensor", r"centre 619\.\d, 589\.\d")
    caption(page, "errors", "no errors")
    caption(page, "profile", "into demux")
    caption(page, "spectrum", "with its thresholds")
    caption(page, "flow", "The bottleneck is (calibration|sensor)|No block")
    assert page.locator("#graph .block").count() == page.locator("#graph .edge").count() == 10
    assert all(painted(page, panel, COOL) > 100 for panel in ("sensor", "profile", "spectrum", "symbols"))
    assert all(painted(page, panel, WARM) > 50 for panel in ("spectrum", "symbols"))  # The thresholds.
    enter(page, "channel.offset", "[24 um, -10 um]")
    caption(page, "sensor", r"centre 623\.\d, 589\.\d")
    enter(page, "sensor.noise", "-3")
    page.get_by_text("`noise` should be greater than or equal to 0").wait_for()
    enter(page, "sensor.noise", "30%")
    caption(page, "errors", r"ber: \d\.\de-[12]")
    enter(page, "sensor.exposure", "3")
    caption(page, "sensor", "saturated")
    process.send_signal(signal.SIGINT)
    changes = json.loads(process.communicate(timeout=PATIENCE)[0])["changes"]
    assert [each["value"] for each in changes] == [[24e-6, -10e-6], 0.3, 3]
    page.get_by_text("the run has ended").wait_for()


@pytest.mark.long
@in_a_browser
def test_detectors_and_a_constellation(watch):
    settings = "frames=endless", "sensor.type=ring_array", "modes=32"
    page, _ = watch("dense_qam", *(f"--set={each}" for each in settings))
    caption(page, "sensor", "4,096 detectors")
    page.get_by_role("heading", name="Constellation").wait_for()
    assert painted(page, "symbols", COOL) > 100 and not page.locator("#profile").is_visible()


@in_a_browser
def test_users_text_stays_text(watch, shell):
    markup = "<img src=x onerror=alert(1)><b>bold"
    (shell.cwd / "mine.py").write_text(
        "import oamflow\n"
        "class Loud(oamflow.Sink):\n"
        "    live = ('word',)\n"
        f"    word: str = oamflow.Field({markup!r}, description={markup!r})\n"
        "    def process(self, batch): self.context.warn(self.word)\n"
    )
    name = shell.write(
        ["a: {type: count}", "pace: {type: throttle, rate: 50}", "b: {type: 'mine.py:Loud'}"], "a -> pace -> b"
    )
    page, _ = watch((shell.cwd / name).rename(shell.cwd / f"{markup}.yaml").name)
    assert page.locator("#warnings li").inner_text() == f"b: {markup}"
    enter(page, "b.word", f"{markup}!")
    page.locator("#changes li", has_text=f"b.word = {markup}!").wait_for()
    assert (
        page.locator("#title").inner_text() == f"{markup}.yaml" and markup in page.locator("#tuning .note").inner_text()
    )
    assert page.locator("img, b").count() == 0
