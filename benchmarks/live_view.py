"""How fresh the live view's picture is, how quickly `oamflow view` stops, and what the page costs a stream.

A shared machine's speed wanders by more than that cost, so each stream runs once, and is watched on and off.
It needs Chromium, and `pip install -e ".[browser]"`. `picture` or `cost` as an argument measures only that.
"""

import contextlib
import functools
import json
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from playwright.sync_api import Browser, Page, sync_playwright
from scipy import stats
from timing import figure, heading, on_this_machine, row

import oamflow

SECONDS, ROUNDS = 2.0, 10
FOLLOWED_SECONDS = 15
VIEWPORT: Any = {"width": 1440, "height": 800}
SETTLE = 1.0  # For the workers to notice that nobody is watching.
OFFLINE = ["--disable-quic", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
# A headless tab cannot be hidden. This withholds its animation frames, as hiding would.
CURTAIN = """{
    const frame = requestAnimationFrame, held = [];
    let open = true;
    Object.defineProperty(document, "hidden", { get: () => !open });
    window.requestAnimationFrame = (call) => (open ? frame(call) : held.push(call));
    window.curtain = (value) => (open = value) && held.splice(0).forEach((call) => frame(call));
}"""
# For so many seconds, lists when each new picture was painted and when its frame was read, and counts the readouts.
PICTURES = """async (seconds) => {
    const canvas = document.querySelector("#picture"), note = document.querySelector("#readouts .note");
    const pictures = new Map(), readouts = new Set();
    for (const end = Date.now() + 1000 * seconds; Date.now() < end; ) {
        await new Promise(requestAnimationFrame);
        const { frame, time } = canvas.dataset;
        readouts.add(note.textContent);
        await new Promise((painted) => setTimeout(painted));
        if (!pictures.has(frame)) pictures.set(frame, [Date.now() / 1000, Number(time)]);
    }
    return [[...pictures.values()].slice(1), readouts.size - 1];
}"""


class Camera(oamflow.Device):
    """Gives the same few frames of a noisy ring in turn, on its own clock."""

    size: tuple[int, int]
    rate: float

    def configure(self) -> oamflow.Spec:
        return oamflow.Spec("image", np.uint16, self.size[::-1], {"saturation": 4095})

    def open(self) -> None:
        y, x = np.indices(self.size[::-1], np.float32) - np.array(self.size[::-1])[:, None, None] / 2
        ring = np.exp(-2 * ((np.hypot(x, y) - 0.4 * self.size[1]) / 20) ** 2) * (1 + np.cos(32 * np.arctan2(y, x)))
        frames = np.random.default_rng(0).normal(256 + 1500 * ring, 40, (4, *ring.shape))
        self._frames, self._number, self._due = oamflow.freeze(frames.astype(np.uint16)), 0, 0.0

    def read(self, count: int) -> oamflow.Array:
        self._due, self._number = max(self._due + 1 / self.rate, time.monotonic()), self._number + 1
        time.sleep(max(0, self._due - time.monotonic()))
        return self._frames[None, self._number % 4]


class Receiver(oamflow.Sink):
    """Waits for so many `seconds` on each frame."""

    seconds: float

    def process(self, batch: oamflow.Batch) -> None:
        time.sleep(self.seconds * len(batch))


class Arrivals(oamflow.Sink):
    def open(self) -> None:
        self._marks: list[tuple[float, int]] = []

    def process(self, batch: oamflow.Batch) -> None:
        self._marks.append((time.monotonic(), int(batch.seq[-1])))

    def result(self) -> dict[str, Any]:
        return {"marks": np.array(self._marks)}


def read(url: str) -> None:
    """Ask for what a page does, as often as the server tells it to: pictures at half size, and the state."""
    until, due = time.monotonic() + SECONDS, {"frame?step=2": 0.0, "state": 0.0}
    while (now := time.monotonic()) < until:
        for route in [route for route, when in due.items() if now >= when]:
            with urllib.request.urlopen(url + route) as reply:
                answer = json.loads(reply.read().partition(b"\n")[0])
            due[route] = now + answer.get("period", answer.get("pause", 0))
        time.sleep(max(0, now + 1 / 30 - time.monotonic()))


def draw(page: Page) -> None:
    page.evaluate("curtain(true)")
    time.sleep(SECONDS)
    page.evaluate("curtain(false)")


def span(work: Callable[[], None]) -> tuple[float, float]:
    started = time.monotonic()
    work()
    return started, time.monotonic()


def unwatched() -> tuple[float, float]:
    time.sleep(SETTLE)
    return span(lambda: time.sleep(SECONDS))


def compare(title: str, name: str, browser: Browser, **options: Any) -> None:
    """Each watched span is set against the mean of the unwatched ones before and after it."""
    graph = oamflow.load(name).set("bits.pattern", "random").set("bits.frames", "endless").set("text.type", Arrivals)
    with oamflow.start(graph, monitor=True, **options) as running:
        assert running.url
        page = browser.new_page(viewport=VIEWPORT)
        page.add_init_script(CURTAIN)
        page.goto(running.url)
        page.locator("#errors canvas").wait_for()
        draw(page)
        spans = [unwatched()]
        for viewer in [functools.partial(read, running.url), functools.partial(draw, page)] * ROUNDS:
            spans += [span(viewer), unwatched()]
        page.close()
    frames = np.interp(spans, *running.wait().results["text"]["marks"].T)
    rates = (np.diff(frames) / np.diff(spans)).ravel()
    costs = 1 - 2 * rates[1::2] / (rates[:-1:2] + rates[2::2])
    margins = (stats.t.ppf(0.975, ROUNDS - 1) * stats.sem(costs[k::2]) for k in (0, 1))
    cells = (f"{costs[k::2].mean():.1%} ± {margin:.1%}" for k, margin in enumerate(margins))
    row(title, figure(float(rates[::2].mean())), *cells)


def follow(title: str, browser: Browser, size: tuple[int, int], rate: float, receiver_seconds: float) -> None:
    """Watch a camera through `oamflow view`. A picture's age runs from the camera's `read` to a repaint of the page."""
    with tempfile.TemporaryDirectory() as folder:
        blocks = {
            "camera": {"type": f"{__file__}:Camera", "size": size, "rate": rate},
            "receiver": {"type": f"{__file__}:Receiver", "seconds": receiver_seconds},
        }
        graph = Path(folder, "camera.yaml")
        graph.write_text(json.dumps({"version": 1, "blocks": blocks, "connections": ["camera -> receiver"]}))
        command = [sys.executable, "-m", "oamflow", "view", str(graph), "--no-browser"]
        pipes: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, cwd=Path(__file__).parent, **pipes) as process:
            try:
                assert process.stderr
                page = browser.new_page(viewport=VIEWPORT)
                page.goto(next(line.split()[-1] for line in process.stderr if line.startswith("live view: ")))
                page.get_by_text("measured in frame").wait_for(timeout=120_000)
                pictures, readouts = page.evaluate(PICTURES, FOLLOWED_SECONDS)
            finally:
                stopped = time.monotonic()
                process.send_signal(signal.SIGINT)
        stopping = time.monotonic() - stopped
        page.close()
    drawn, taken = np.array(pictures).T
    ages = 1000 * (drawn - taken), 1000 * (drawn[1:] - taken[:-1])
    spans = (f"{np.median(each):.0f} ms, {np.quantile(each, 0.95):.0f} ms" for each in ages)
    row(
        title, f"{len(drawn) / FOLLOWED_SECONDS:.1f}", *spans, f"{readouts / FOLLOWED_SECONDS:.1f}", f"{stopping:.1f} s"
    )


def measure_pictures(browser: Browser) -> None:
    ages = "Age when drawn: median, 95%", "Age when replaced"
    heading("Camera", "Pictures/s", *ages, "Readouts/s", "Ctrl-C to exit")
    follow("1200 × 1200 at 60/s", browser, (1200, 1200), 60, 0)
    follow("The same, with a receiver that takes 5/s", browser, (1200, 1200), 60, 0.2)
    follow("2448 × 2048 at 30/s, with that receiver", browser, (2448, 2048), 30, 0.2)


def measure_costs(browser: Browser) -> None:
    heading("Stream", "Frames/s unwatched", "Cost of serving the page", "With Chromium on the same cores")
    compare("`hello`, one process", "hello", browser, single_process=True)
    compare("`hello`, a process a block", "hello", browser)
    compare("`hello_ring`, a process a block", "hello_ring", browser)


if __name__ == "__main__":
    with on_this_machine(), sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        with contextlib.closing(chromium):
            for name, measure in {"picture": measure_pictures, "cost": measure_costs}.items():
                if name in sys.argv[1:] or not sys.argv[1:]:
                    measure(chromium)
