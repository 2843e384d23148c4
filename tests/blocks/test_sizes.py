"""Absurd sizes are refused when the flowgraph is checked, before their memory is taken."""

import contextlib
import tracemalloc

import numpy as np
import pytest

import oamflow
from helpers import chain

MB = 2**20


def light(*blocks, modes=8, **synth):
    """A transmitter, these blocks and a sink."""
    front = {"bits": ("bit_source", {"modes": modes, "frames": 2}), "mapper": "pam_mapper"}
    rest = {f"b{index}": block for index, block in enumerate(blocks)}
    return chain(**front, synth=("synthesizer", synth), **rest, sink="array_sink")


def modem(block, modes):
    return chain(bits=("bit_source", {"modes": modes}), mapper="pam_mapper", block=block, sink="null_sink")


def turbulence(**parameters):
    return "turbulence", {"strehl": 0.8, **parameters}


@contextlib.contextmanager
def peak_bytes():
    """Gives a list, which afterwards holds the most that Python and NumPy had allocated at once."""
    tracemalloc.start()
    try:
        yield (peak := [])
        peak.append(tracemalloc.get_traced_memory()[1])
    finally:
        tracemalloc.stop()


ABSURD = {
    "qam": (oamflow.load("dense_qam", modes=10**7), "mapper: a frame of 10,000,000 modes is over"),
    "trainer": (oamflow.load("equalize").set("bits.modes", 10**7), "trainer: a frame of 10,000,000 modes"),
    "equalizer": (modem("equalizer", 10**7), "block: a frame of 10,000,000 modes"),
    "demapper": (modem("demapper", 10**7), "block: a frame of 10,000,000 modes"),
    "burst": (modem(("trainer", {"frames": 1024}), 200_000), "a burst of training needs"),
    "ber": (chain(bits=("bit_source", {"modes": 2 * 10**8}), ber="ber_sink"), "ber: .* fewer bits a frame"),
    "packets": (chain(a=("packet_source", {"text": "Hi", "modes": 10**8}), b="null_sink"), "a: a packet of such"),
    "grid": (light(turbulence(grid_size=8000)), "limit of 2 GiB; use a smaller `grid_size`"),
    "grid and memory": (light(turbulence(grid_size=2000, memory="100 MiB")), "limit of 100 MiB; .* `grid_size`"),
    "screen": (light(turbulence(grid_size=100, memory="200 MiB"), modes=1, radius="2 mm"), "`inner_scale`"),
    "small pixels": (light(("camera", {"pitch": "0.001 nm"})), "use a coarser `pitch`"),
    "large pixels": (light(("speckle", {"contrast": 1}), ("camera", {"pitch": "1 m"})), "use a finer `pitch`"),
    "coherent": (light(("camera", {"size": 11000, "pitch": "20 um"}), coherent=True), "use a smaller `size`"),
    "detectors": (light(("ring_array", {"detectors": 2**16, "arc": 5}), modes=4096), "use fewer `detectors`"),
}


@pytest.mark.parametrize("case", ABSURD)
def test_it_is_refused_before_it_is_allocated(case):
    graph, message = ABSURD[case]
    with pytest.raises(oamflow.FlowgraphError, match=message):  # This one also imports the blocks.
        oamflow.check(graph)
    with peak_bytes() as peak, pytest.raises(oamflow.FlowgraphError):
        oamflow.check(graph)
    assert peak[0] < 100 * MB


def test_the_largest_sensible_sizes_pass():
    oamflow.check(light(("ring_array", {"detectors": 2**16}), modes=4096))
    oamflow.check(light(("camera", {"size": 4096, "pitch": "3 um"}), modes=128, coherent=True))
    oamflow.check(light(turbulence(grid_size=8000, memory="4 GiB")))


@pytest.mark.parametrize(
    ("parameters", "synth"),
    [({"grid_size": 1500, "grid_pitch": "0.8 um"}, {}), ({"grid_size": 100}, {"modes": 1, "radius": "1 mm"})],
    ids=["grid", "screen"],
)
def test_turbulences_memory_is_a_bound_on_what_it_takes_and_a_fair_one(parameters, synth):
    oamflow.run(light(turbulence(), radius="100 um"), single_process=True)  # Loads the kernels.
    graph = light(("channel", {"wander": "1 um"}), turbulence(**parameters), **synth).set("sink.type", "null_sink")
    with peak_bytes() as peak:
        oamflow.run(graph, single_process=True, batch=1)
    oamflow.check(graph.set("b1.memory", 2 * peak[0]))
    with pytest.raises(oamflow.FlowgraphError, match="`memory`"):
        oamflow.check(graph.set("b1.memory", 0.9 * peak[0]))


@pytest.mark.parametrize("channel", [{"offset": ["100 m", 0]}, {"wander": "100 m"}], ids=["offset", "wander"])
def test_a_beam_that_misses_a_ring_by_far_leaves_it_dark_at_no_cost(channel):
    oamflow.run(light(("channel", {"wander": "1 um"}), "ring_array"), single_process=True)  # Loads the kernels.
    with peak_bytes() as peak:
        report = oamflow.run(light(("channel", channel), ("ring_array", {"black_level": 50})), single_process=True)
    np.testing.assert_array_equal(report.results["sink"]["data"], np.full((2, 4096), 50))
    assert peak[0] < 100 * MB
