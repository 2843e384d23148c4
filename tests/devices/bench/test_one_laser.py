"""The shipped one-laser link, with only its block `bench` changed."""

import numpy as np
import pytest
from scipy import fft

import oamflow
from oamflow import Device, Panel, hook

TEXT = "Through a panel and a camera of our own."


@pytest.mark.long
def test_a_text_through_a_users_panel_and_camera(single):
    """The optics are stated plainly: the panel's phase, an iris about the first order, and a mirror."""
    shown = []

    class Modulator(Panel):
        size, bits = (640, 512), 8

        def show(self, levels):
            shown[:] = [levels.copy()]

    class Camera(Device):
        @hook
        def fresh_frame(self):
            down, across = np.meshgrid(fft.fftfreq(512), fft.fftfreq(640), indexing="ij", sparse=True)
            iris = abs(across + 1j * down - np.exp(1j * np.pi / 6) / 4) < 0.1
            image = abs(fft.ifft2(iris * fft.fft2(np.exp(2j * np.pi / 255 * shown[0])))) ** 2
            return np.random.default_rng(shown[0].sum()).poisson(50 + 4000 * image[:, ::-1]).astype(np.uint16)

    graph = oamflow.load("one_laser", text=TEXT, modes=16).set("holograms.size", [640, 512])
    graph.set("holograms.illumination", None)
    graph.replace("bench", "bench", panel={"type": Modulator}, camera={"type": Camera}, settle=0)
    results = oamflow.run(graph, single_process=single).results
    assert (results["text"]["text"], results["ber"]["errors"]) == (TEXT, 0)
