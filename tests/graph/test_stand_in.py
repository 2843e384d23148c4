"""A source in the place of a simulated sensor."""

import pytest

import oamflow
from bench import tcp_device
from helpers import chain, link


def bench(sensor, **parts):
    return link(bits={"modes": 8, "order": 4}, mapper={"order": 4}, sensor=sensor, **parts)


def test_a_digitiser_takes_the_nominal_values_and_its_own_frames(single):
    simulated = bench(("ring_array", {"detectors": 64}), channel={"loss": "3 dB"}).set("bits.frames", 40)
    simulated.add("frames", "array_sink").connect("sensor -> frames")
    frames = oamflow.run(simulated, single_process=True).results["frames"]["data"]
    frames[7] = frames[8]  # What the bench did, and the flowgraph's own transmitter does not know.
    with tcp_device(frames.astype("<i4").tobytes()) as address:
        graph = bench(("digitiser_source", {"address": address, "channels": 64, "sample": "int32"}))
        report = oamflow.run(graph, single_process=single)
    assert report.results["ber"]["bits"] == 40 * 16 and 0 < report.results["ber"]["errors"] <= 16
    assert set(report.blocks) == {"bits", "sensor", "restorer", "demux", "slicer", "ber"}


def test_it_learns_nothing_of_the_channel_and_what_else_needs_the_light_stays():
    sensor = "digitiser_source", {"address": "127.0.0.1:9", "channels": 64}
    graph = bench(sensor, synth={"beam": "lg"}, channel={"offset": ["9 um", 0]})
    specs = oamflow.check(graph.add("tap", "null_sink").connect("synth -> tap"))
    assert set(specs["sensor.out"].meta) == {"modes", "phases", "levels", "labels", "saturation"}
    assert "synth.out" in specs and "channel.out" not in specs


def test_only_light_can_be_wired_into_a_source():
    source = "digitiser_source", {"address": "127.0.0.1:9", "channels": 64}
    with pytest.raises(oamflow.FlowgraphError, match="takes light, not bits"):
        oamflow.check(chain(bits="bit_source", sensor=source, sink="null_sink"))
