"""A `screen` panel on a virtual X server, whose pixels are read back by another client."""

import importlib.util
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from PIL import ImageGrab

from bench import PATIENCE, needs

pytestmark = [
    pytest.mark.long,
    needs(
        shutil.which("Xvfb") and importlib.util.find_spec("slmsuite"), "it needs Xvfb with Mesa, and the [slm] extra"
    ),
]

DEVICES = f"""
import time
import numpy as np
from PIL import ImageGrab
from oamflow import Device, Source, Spec, hook

class Holograms(Source):
    def configure(self):
        self._frames = [None, np.load("sent.npy")]
        return Spec("hologram", "uint8", self._frames[1].shape[1:], {{"panel": {{"blank": 77}}}})

    def read(self, count):
        return self._frames.pop()

class Screenshot(Device):
    "It waits for the X server to have drawn something new, so that no `settle` has to be long enough."

    def configure(self):
        return Spec("image", "uint8", (120, 160))

    def open(self):
        self._last = np.zeros((120, 160))
        np.save("first.npy", self.fresh_frame())

    @hook
    def fresh_frame(self):
        deadline = time.monotonic() + {PATIENCE}
        while ((pixels := np.array(ImageGrab.grab()))[..., 0] == self._last).all():
            assert time.monotonic() < deadline
        assert (pixels == pixels[..., :1]).all()
        self._last = pixels[..., 0]
        return self._last

    def close(self):
        np.save("last.npy", self.fresh_frame())
"""


@pytest.fixture
def display(shell):
    """A screen of 160 × 120 pixels with a black desktop. It listens on no TCP port."""
    reader, writer = os.pipe()
    command = f"Xvfb -displayfd {writer} -screen 0 160x120x24 -br -nolisten tcp -noreset".split()
    with subprocess.Popen(command, pass_fds=[writer], stderr=subprocess.DEVNULL) as server:
        os.close(writer)
        with os.fdopen(reader) as numbers:
            shell.env["DISPLAY"] = f":{int(numbers.readline())}"
        yield shell.env["DISPLAY"]
        server.terminate()


def run(shell, sent, *options, number=0):
    np.save(shell.cwd / "sent.npy", sent)
    (shell.cwd / "own.py").write_text(DEVICES)
    blocks = [
        "holograms: {type: own.py:Holograms}",
        f"bench: {{type: bench, panel: {{type: screen, display: {number}}}, camera: {{type: own.py:Screenshot}}}}",
        "sink: {type: recording_sink, path: seen.npy}",
    ]
    return shell("run", shell.write(blocks, "holograms -> bench -> sink"), "--set", "bench.settle=0", *options)


@pytest.mark.parametrize("options", [[], ["--single-process"]], ids=["many processes", "one process"])
def test_every_pixel_has_its_grey_level_between_two_blanks(shell, display, options):
    sent = np.random.default_rng(0).integers(0, 256, (4, 120, 160), np.uint8)
    done = run(shell, sent, *options)
    assert done.returncode == 0 and done.stderr == "warning: bench: slmsuite: display_number=0 is the main display.\n"
    first, seen, last = (np.load(shell.cwd / f"{name}.npy") for name in ("first", "seen", "last"))
    assert np.array_equal(seen, sent) and (first == 77).all() and (last == 77).all()
    assert not np.array(ImageGrab.grab(xdisplay=display)).any()  # The window has gone, and this is the desktop.


@pytest.mark.parametrize(
    ("width", "number", "message"),
    [(128, 0, "the holograms are 128 × 120 pixels, and the panel is 160 × 120"), (160, 1, "only 1 displays")],
)
def test_the_wrong_screen_is_named(shell, display, width, number, message):
    done = run(shell, np.ones((1, 120, width), np.uint8), number=number)
    assert done.returncode == 1 and message in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="only there does a variable name the desktop")
def test_a_missing_desktop_is_named(shell):
    shell.env.pop("DISPLAY", None)
    done = run(shell, np.ones((1, 120, 160), np.uint8))
    assert done.returncode == 1 and "it needs a desktop with OpenGL, and pyglet says: Cannot connect" in done.stderr
