"""For the tests of the Micro-Manager and webcam sources."""

import contextlib
import shutil
import subprocess
import sys

import pytest

from bench import needs, needs_module
from oamflow.core.context import Context
from oamflow.graph.registry import block_class

needs_demo_camera = needs_module("mm_test_adapters", "micromanager-demo")
needs_av = needs_module("av", "video")
needs_compiler = needs(shutil.which("cc"), "a C compiler is not installed")
only_linux = pytest.mark.skipif(sys.platform != "linux", reason="the simulated device is Linux's")
TWO_CAMERAS = """Property,Core,Initialize,0
Device,Near,DemoCamera,DCam
Device,Far,DemoCamera,DCam
Device,Stage,DemoCamera,DStage
Property,Core,Initialize,1
Property,Core,Camera,Near
ConfigGroup,System,Startup,Near,Binning,4
ConfigGroup,Port,Side,Core,Camera,Far
"""
SAY = """
import sys
from oamflow import Sink
class Say(Sink):
    def process(self, batch):
        print("up to frame", batch.seq[-1], file=sys.stderr, flush=True)
"""


def compile_library(source, target):
    subprocess.run(["cc", "-shared", "-fPIC", "-o", target, source, "-ldl"], check=True)


def only_demo_adapters(monkeypatch):
    """Hide any Micro-Manager that is installed on this computer."""
    monkeypatch.delenv("MICROMANAGER_PATH", raising=False)
    monkeypatch.setattr("oamflow.devices.cameras.micromanager_files._usual_places", list)


def play(monkeypatch, graph):
    """Make the webcam `test` give the frames of a graph of FFmpeg's filters."""
    monkeypatch.setattr("oamflow.devices.cameras.webcam.input_arguments", lambda *_: (graph, {}))


@contextlib.contextmanager
def opened(kind, **parameters):
    """A source that is open, and that no runtime reads."""
    source = block_class(kind)(**parameters)
    source.context = Context("camera", 0, ["out"])
    source.configure()
    source.open()
    try:
        yield source
    finally:
        source.close()
