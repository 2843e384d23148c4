"""What the live view costs a stream: read as its page reads it, and drawn by a browser on the same cores.

A shared machine's speed wanders by more than that, so each stream runs once, and is watched on and off.
It needs Chromium, and `pip install -e ".[browser]"`.
"""

import contextlib
import functools
import json
import shutil
import time
import urllib.request
from collections.abc import Callable
from typing import Any

import numpy as np
from playwright.sync_api import Browser, Page, sync_playwright
from scipy import stats
from timing import figure, heading, on_this_machine, row

import oamflow

SECONDS, ROUNDS = 2.0, 30
SETTLE = 1.0  # For the workers to notice that nobody is watching.
OFFLINE = ["--disable-quic", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
# A headless tab cannot be hidden. This withholds its animation frames, as hiding would.
CURTAIN = """{
    const frame = requestAnimationFrame, held = [];
    let open = true;
    window.requestAnimationFrame = (call) => (open ? frame(call) : held.push(call));
    window.curtain = (value) => (open = value) && held.splice(0).forEach((call) => frame(call));
}"""


class Arrivals(oamflow.Sink):
    def open(self) -> None:
        self._marks: list[tuple[float, int]] = []

    def process(self, batch: oamflow.Batch) -> None:
        self._marks.append((time.monotonic(), int(batch.seq[-1])))

    def result(self) -> dict[str, Any]:
        return {"marks": np.array(self._marks)}


def read(url: str) -> None:
    until = time.monotonic() + SECONDS
    while (left := until - time.monotonic()) > 0:
        with urllib.request.urlopen(f"{url}state") as reply:
            time.sleep(min(json.loads(reply.read().partition(b"\n")[0])["pause"], left))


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
        page = browser.new_page(viewport={"width": 1440, "height": 800})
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


if __name__ == "__main__":
    with on_this_machine(), sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        with contextlib.closing(chromium):
            heading("Stream", "Frames/s unwatched", "Cost of serving the page", "With Chromium on the same cores")
            compare("`hello`, one process", "hello", chromium, single_process=True)
            compare("`hello`, a process a block", "hello", chromium)
            compare("`hello_ring`, a process a block", "hello_ring", chromium)
