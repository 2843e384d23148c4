import contextlib
import time
from typing import Annotated

from oamflow import Array, Batch, Block, Duration, Field, Panel, Part, Port, Source, Spec, hook
from oamflow.devices.bench.camera import BenchCamera
from oamflow.devices.bench.panel import BenchPanel
from oamflow.devices.bench.parts import as_camera, as_panel
from oamflow.devices.bench.slmsuite_cameras import CAMERA_TYPES
from oamflow.devices.bench.slmsuite_panels import PANEL_TYPES

_SLICE_SECONDS = 0.05  # Of a wait, between checks that the run goes on.


class Bench(Block, spec_after_open=True):
    """A real panel and camera: show each hologram, wait for the panel to settle, and take one fresh frame.

    The grey levels reach the panel unchanged, and it is left blank however the run ends. A `screen` then shows its
    desktop, so make that black.
    It has been tested only with simulated devices, emulators and a virtual screen.
    """

    inputs = (Port("in", "hologram|image", "grey levels at the panel's size"),)
    outputs = (Port("out", "image"),)
    max_batch = 1
    live = ("settle",)

    panel: Annotated[Panel, Part(PANEL_TYPES, as_panel)] = Field(
        description="A `type` with its settings: `screen`, `hamamatsu`, `holoeye`, `meadowlark`, `santec` or "
        "`simulated`, which need the `slm` extra, or `my_file.py:MyPanel`."
    )
    camera: Annotated[Source, Part(CAMERA_TYPES, as_camera)] = Field(
        description="A `type` with its settings: a camera source such as `basler_source`, one of slmsuite's such as "
        "`thorlabs` or `simulated`, or `my_file.py:MyCamera`."
    )
    settle: Duration = Field(
        0.3, ge=0, description="The wait from handing over a hologram to the start of its exposure."
    )

    _panel: BenchPanel | None = None

    def configure(self, spec: Spec) -> Spec | None:
        if not self._panel:  # Otherwise they have opened, and the camera knows its spec.
            self._camera = BenchCamera(self.camera, self.panel)
            self._panel = BenchPanel(self.panel, spec)
        return self._camera.spec_for(spec)

    def open(self) -> None:
        assert self._panel
        with contextlib.ExitStack() as stack:
            stack.callback(self.close)
            self._panel.open()
            self._camera.open()
            stack.pop_all()

    def process(self, batch: Batch) -> Array:
        assert self._panel
        self._panel.show(batch.data[0])
        settled = time.perf_counter() + self.settle
        while (left := settled - time.perf_counter()) > 0:
            time.sleep(min(left, _SLICE_SECONDS))
            self.context.check_cancelled()
        frame = self._camera.take()
        self.context.check_cancelled()  # The panel may have been blanked during the exposure.
        return frame[None]

    @hook
    def make_safe(self) -> None:
        if self._panel:
            self._panel.end()

    def close(self) -> None:
        assert self._panel
        with contextlib.closing(self._panel), contextlib.closing(self._camera):
            self._panel.end()  # First, since a camera's driver may hang.
