"""A user's block that draws frames from amplitudes carries the modem's nominal values on."""

import numpy as np
import pytest

import oamflow
from oamflow import Block, Flowgraph, Spec
from oamflow.testing import run_block

Y, X = np.ogrid[-47.5:48, -47.5:48]
RING = np.exp(-2 * ((np.hypot(X, Y) - 30) / 6) ** 2)


def draw(amplitudes, step: int = 1):
    """Amplitude k rides on pair mode k · step. A complex amplitude's angle is the pair's phase."""
    modes = step * np.arange(1, len(amplitudes) + 1)[:, None, None]
    fringes = np.cos(modes * np.arctan2(Y, X) + np.angle(amplitudes)[:, None, None] / 2) ** 2
    return 100 * RING * np.tensordot(abs(amplitudes), fringes, 1).astype(np.float32)


class Drawer(Block):
    step: int = 1
    meta: dict = oamflow.Field({})

    def configure(self, spec):
        return Spec("image", "float32", RING.shape, {"pitch": 1e-6} | self.meta)

    def process(self, batch):
        return np.array([draw(frame, self.step) for frame in batch.data])


def link(transmitter, camera, receiver):
    blocks = [("bit_source", {"modes": 6, "order": 4, "frames": 64}), *transmitter, camera, ("restorer", {}), *receiver]
    graph = Flowgraph().add("ber", "ber_sink")
    for index, (kind, parameters) in enumerate(blocks):
        graph.add(f"b{index}", kind, **parameters)
    graph.connect(" -> ".join(f"b{index}" for index in range(len(blocks))) + " -> ber").connect("b0 -> ber.reference")
    return oamflow.run(graph, single_process=True)


PAM = [("pam_mapper", {"order": 4, "labels": "natural", "range": 0.8})]


@pytest.mark.parametrize("camera", [(Drawer, {}), (draw, {"kind": "image", "meta": {"pitch": 1e-6}})])
def test_a_receiver_needs_no_parameters_behind_it(camera):
    report = link(PAM, camera, [("demux", {}), ("slicer", {})])
    assert (report.results["ber"]["bits"], report.results["ber"]["errors"], report.warnings) == (768, 0, [])


def test_qam_and_training_are_carried():
    transmitter = [("qam_mapper", {"order": 4}), ("trainer", {"pilots": 2})]
    ber = link(transmitter, (Drawer, {}), [("demux", {}), ("equalizer", {}), ("demapper", {})]).results["ber"]
    assert (ber["bits"], ber["errors"]) == (768, 0)


def test_a_block_may_use_other_modes_than_those_assumed():
    report = link(PAM, (Drawer, {"step": 2}), [("demux", {"modes": [2, 4, 6, 8, 10, 12]}), ("slicer", {})])
    assert (report.results["ber"]["errors"], report.warnings) == (0, [])


def test_the_carried_values_do_not_change_the_received_amplitudes():
    sent = Spec("amplitudes", "f4", (3,), {"levels": [1, 2], "modes": [1, 2, 3], "phases": [1, 1, 1]}), [[1, 2, 1]]
    images = run_block(Drawer, sent)
    assert images.spec.meta == {"levels": [1, 2], "assumed_modes": [1, 2, 3], "pitch": 1e-6}
    bare = Spec("image", "f4", RING.shape, {"pitch": 1e-6}), images.data
    carried, plain = (
        run_block("demux", run_block("restorer", frames), parameters={"modes": 3}).data for frames in (images, bare)
    )
    assert np.array_equal(carried, plain)


@pytest.mark.parametrize(
    ("stated", "expected"),
    [
        ({"levels": [1, 2]}, {"levels": [1, 2], "labels": "natural"}),
        ({"levels": [3, 4]}, {"levels": [3, 4]}),
        ({"levels": None}, {}),
    ],
)
def test_a_block_that_states_other_symbols_gets_none_of_the_old_ones(stated, expected):
    sent = Spec("amplitudes", "f4", (2,), {"levels": [1, 2], "labels": "natural"}), [[1, 2]]
    meta = run_block(Drawer, sent, parameters={"meta": stated | {"modes": [1, 2]}}).spec.meta
    assert meta == expected | {"modes": [1, 2], "pitch": 1e-6}


def test_more_modes_than_amplitudes_bring_a_warning():
    profiles = run_block("restorer", run_block(Drawer, (Spec("amplitudes", "f4", (2,)), [[1, 2]])))
    assert run_block("demux", profiles, parameters={"modes": 3}).warnings == [
        "`modes` names 3 modes, but 2 were sent; a mode that was not sent reads as noise"
    ]
