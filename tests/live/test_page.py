"""The live page in a real browser, at a laptop's size and a phone's."""

import json
import re
import signal

import numpy as np
import pytest
import tifffile

import oamflow
from bench import PATIENCE, needs
from browser import PRESENT, chromium
from processes import line_with
from scenes import counts, polar

pytestmark = [pytest.mark.long, needs(PRESENT, "needs Chromium and playwright; `make extras` installs the second")]
LAPTOP = {"viewport": {"width": 1440, "height": 800}}
PHONE = {"viewport": {"width": 390, "height": 844}, "device_scale_factor": 2, "is_mobile": True, "has_touch": True}


@pytest.fixture
def watch(shell):
    """Opens the page of an `oamflow` command, and afterwards checks that it raised nothing and went nowhere else."""
    errors, requests = [], []

    def open_page(command, *args, screen=LAPTOP):
        process = shell.start(command, *args, *(["--monitor", "--json"] if command == "run" else ["--no-browser"]))
        page = browser.new_page(**screen)
        page.set_default_timeout(1000 * PATIENCE)
        page.on("pageerror", lambda error: errors.append(error))
        url = line_with(process, r"^live view: (\S+)")[1]
        page.on("request", lambda request: requests.append(request.url.startswith(url)))
        page.goto(url)
        return page, process

    with chromium() as browser:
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


def test_aligning_by_eye(watch):
    page, process = watch("run", "live", "--set", "channel.wander=0", "--set", "noise=2%")
    page.locator("#offset p", has_text=re.compile(r"centre 619\.\d, 589\.\d")).wait_for()
    caption(page, "errors", r"^ber: last \d+ s, 0 of \S+ bits wrong; whole run, 0 of \S+ bits wrong$")
    caption(page, "profile", "into demux")
    caption(page, "spectrum", "with its thresholds")
    caption(page, "flow", "The bottleneck is (calibration|sensor)|No block")
    assert page.locator("#graph .block").count() == page.locator("#graph .edge").count() == 10
    assert all(painted(page, panel, COOL) > 100 for panel in ("profile", "spectrum", "symbols"))
    assert painted(page, "sensor", [61, 123, 153]) > 100  # The receiver's annulus, which lets the frame show through.
    assert all(painted(page, panel, WARM) > 50 for panel in ("spectrum", "symbols"))  # The thresholds.
    enter(page, "channel.offset", "[24 um, -10 um]")
    page.locator("#offset p", has_text=re.compile(r"x \+24\.0, y −10\.0; 26\.0 µm")).wait_for()
    enter(page, "sensor.noise", "-3")
    page.get_by_text("`noise` should be greater than or equal to 0").wait_for()
    enter(page, "sensor.noise", "30%")
    caption(page, "errors", r"ber: last \d+ s, [1-9]")
    enter(page, "sensor.exposure", "3")
    caption(page, "sensor", "saturated")
    page.locator("#warnings li", has_text="saturat").first.wait_for()
    page.get_by_label("sensor.exposure slider").fill("250")  # A quarter of the way from 0.06 to 6, by ratio.
    page.locator("#changes li", has_text="sensor.exposure = 0.19").wait_for()
    page.locator("#warnings li", has_text="saturat").first.wait_for(state="detached")
    assert page.locator("#log li:not(.present)", has_text="saturat").count()
    process.send_signal(signal.SIGINT)
    changes = json.loads(process.communicate(timeout=PATIENCE)[0])["changes"]
    assert [each["value"] for each in changes] == [[24e-6, -10e-6], 0.3, 3, 0.19]
    page.get_by_text("the run has ended").wait_for()


def test_detectors_and_a_constellation(watch):
    settings = "frames=endless", "sensor.type=ring_array", "modes=32"
    page, _ = watch("run", "dense_qam", *(f"--set={each}" for each in settings))
    caption(page, "sensor", "4,096 detectors")
    page.get_by_role("heading", name="Constellation").wait_for()
    page.mouse.move(*middle_of(page) + np.array([0, 250]))
    page.locator("#pointer", has_text=re.compile(r"^detector 102\d, at (89|90)\.\d°: \d+$")).wait_for()
    assert painted(page, "symbols", COOL) > 100 and not page.locator("#profile").is_visible()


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
    page, _ = watch("run", (shell.cwd / name).rename(shell.cwd / f"{markup}.yaml").name)
    assert page.locator("#warnings li").inner_text() == f"b: {markup}"
    enter(page, "b.word", f"{markup}!")
    page.locator("#changes li", has_text=f"b.word = {markup}!").wait_for()
    assert (
        page.locator("#title").inner_text() == f"{markup}.yaml" and markup in page.locator("#tuning .note").inner_text()
    )
    assert page.locator("img, b").count() == 0


def beam_file(folder):
    """A ring 30 px right of the middle and 40 px above it, 10% oval, with a visibility of 0.6 and 10% odd power."""
    r, phi = polar((401, 601), (330, 160), oval=0.1, along=np.radians(30))
    light = np.exp(-2 * ((r - 90) / 12) ** 2) * (1 + 0.6 * np.cos(12 * phi) + 0.2 * np.cos(5 * phi))
    frame = counts(light, np.random.default_rng(0), 40000, 2000, 0.002, 65535)
    frame[380:386, 20:26] = 65535
    tifffile.imwrite(folder / "beam.tif", frame)
    return frame


def readout(page, name, pattern):
    page.locator(f"#{name} output", has_text=re.compile(f"^{pattern}$")).wait_for()


def zoom_of(page):
    page.evaluate("() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return float(page.locator("#zoom").text_content()[:-1]) / 100


def middle_of(page):
    box = page.locator("#picture").bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def points_at(page, frame, x, y):
    page.locator("#pointer", has_text=re.compile(f"^x {x}, y {y}: {frame[y, x]}$")).wait_for()


def test_the_readouts_the_target_and_the_contrast(watch, shell):
    beam_file(shell.cwd)
    page, _ = watch("view", "beam.tif")
    for name, figure in {
        "offset": r"50\.0px",
        "ellipticity": r"10\.0%",
        "visibility": r"0\.60",
        "odd": r"(9\.9|10\.0)%",
    }.items():
        readout(page, name, figure)
    assert "x +30.0, y −40.0" in page.locator("#offset p").inner_text()
    assert page.locator("#ellipticity p").inner_text() == "along 30°"
    assert page.locator("#picture").bounding_box()["height"] > 550
    caption(page, "sensor", "frame 0; 36 pixels saturated; 601 × 401")
    caption(page, "spectrum", "each pair's visibility")
    page.locator("#warnings li", has_text="saturation").wait_for()
    assert painted(page, "sensor", [0, 255, 255]) >= 36
    page.get_by_role("button", name="Target here").click()
    readout(page, "offset", r"0\.0px")
    page.reload()
    readout(page, "offset", r"0\.0px")
    page.get_by_role("button", name="Middle").click()
    readout(page, "offset", r"50\.0px")
    page.get_by_label("Grey").check()
    page.get_by_label("Marks").uncheck()
    zoom_of(page)
    white = painted(page, "sensor", [255, 255, 255])
    assert not painted(page, "sensor", [0, 255, 255])
    page.locator("#white").fill("10000")
    zoom_of(page)
    assert painted(page, "sensor", [255, 255, 255]) > 5 * white > 0 and not page.get_by_label("Auto").is_checked()


def test_zoom_and_pan_by_wheel_drag_and_keys_down_to_single_pixels(watch, shell):
    frame = beam_file(shell.cwd)
    page, _ = watch("view", "beam.tif")
    caption(page, "sensor", "601 × 401")
    fitted, place = zoom_of(page), middle_of(page)
    page.mouse.move(*place)
    points_at(page, frame, 300, 200)
    page.mouse.wheel(0, -2000)
    page.locator("#zoom", has_text="6400%").wait_for()
    page.keyboard.press("0")
    assert zoom_of(page) == fitted
    for key in "1++++++":
        page.keyboard.press(key)
    assert zoom_of(page) == 64
    page.mouse.move(*place + np.array([128, -64]))
    points_at(page, frame, 302, 199)
    page.mouse.down()
    page.mouse.move(*place - np.array([192, 64]), steps=3)  # The pixel that was grabbed comes along.
    page.mouse.up()
    page.mouse.move(*place)
    points_at(page, frame, 305, 200)
    page.keyboard.press("ArrowDown")
    points_at(page, frame, 305, 201)


def test_on_a_phone(watch, shell):
    frame = beam_file(shell.cwd)
    page, _ = watch("view", "beam.tif", screen=PHONE)
    readout(page, "offset", r"50\.0px")
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    boxes = [page.locator(name).bounding_box() for name in ("#picture", "#odd output")]
    assert boxes[0]["width"] > 350 and boxes[1]["y"] + boxes[1]["height"] < 844
    fitted, (x, y), session = zoom_of(page), middle_of(page), page.context.new_cdp_session(page)
    for kind, spread in (("touchStart", 20), ("touchMove", 60), ("touchMove", 120), ("touchEnd", None)):
        fingers = [{"x": x + sign * spread, "y": y, "id": 1 + sign} for sign in (-1, 1)] if spread else []
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    assert zoom_of(page) == pytest.approx(6 * fitted, rel=0.02)
    page.get_by_role("button", name="Fit").tap()
    page.get_by_role("button", name="1:1").tap()
    page.touchscreen.tap(x + 10, y - 20)
    points_at(page, frame, 310, 180)


def test_pause_save_and_record(watch, shell):
    frames = np.arange(50, dtype=np.uint8)[:, None, None] + np.eye(32, dtype=np.uint8)
    np.save(shell.cwd / "count.npy", frames)
    page, _ = watch("view", "count.npy")
    caption(page, "sensor", "32 × 32")
    page.keyboard.press(" ")
    page.get_by_text("paused; the run goes on").wait_for()
    held = page.locator("#sensor .note").inner_text()
    page.get_by_role("button", name="Record").click()
    page.locator("#files", has_text=re.compile(r"Recording: \d\d frames, 0 lost, in recording-")).wait_for()
    page.get_by_role("button", name="Stop").click()
    count = re.search(r"(\d+) frames", page.locator("#files", has_text="Recorded").inner_text())[1]
    assert len(oamflow.read(next(shell.cwd.glob("recording-*.tif")))) == int(count)
    page.get_by_role("button", name="Save frame").click()
    name = page.locator("#files", has_text="Saved").inner_text().split()[1]
    assert page.locator("#sensor .note").inner_text() == held
    assert np.array_equal(tifffile.imread(shell.cwd / name), frames[int(re.search(r"frame (\d+)", held)[1])])
    page.get_by_role("button", name="Resume").click()
    page.locator("#sensor .note", has_not_text=held).wait_for()


def test_a_block_s_own_picture_has_a_panel(watch, shell):
    beam_file(shell.cwd)
    (shell.cwd / "mine.py").write_text(
        "import oamflow\n"
        "class Flip(oamflow.Sink):\n"
        "    def process(self, batch): pass\n"
        "    @oamflow.hook\n"
        "    def preview(self, batch): return {'frames': batch.data[:, ::-1]}\n"
    )
    blocks = ["a: {type: recording_source, path: beam.tif}", "b: {type: 'mine.py:Flip'}"]
    page, _ = watch("view", shell.write(blocks, "a -> b"))
    caption(page, "own", "b: frame 0")
    page.get_by_text("the run ended at").wait_for()
    readout(page, "offset", r"50\.0px")
