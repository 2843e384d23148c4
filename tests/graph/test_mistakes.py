"""Each mistake gives the file, the line and the cause."""

import pytest

import oamflow
import toy_blocks
from helpers import chain

GOOD = """\
version: 1
params: {modes: 128, noise: 0.02, frames: 100, seed: 1}
blocks:
  bits:     {type: bit_source, frames: $frames, bits_per_frame: $modes}
  mapper:   {type: pam_mapper, order: 2}
  synth:    {type: synthesizer, beam: pv}
  channel:  {type: channel}
  sensor:   {type: camera, noise: $noise}
  restorer: {type: restorer, process: rx}
  demux:    {type: demux, modes: $modes, process: rx}
  slicer:   {type: slicer, order: 2, process: rx}
  ber:      {type: ber_sink}
connections:
  - bits -> mapper -> synth -> channel -> sensor -> restorer -> demux -> slicer -> ber
  - bits -> ber.reference
"""

MISTAKES = [
    ("version: 1", "version: 2", 1, "reads flowgraph version 1, not 2"),
    ("version: 1", "", 2, "`version: 1` is missing"),
    ("params:", "parms:", 2, "unknown key 'parms'; did you mean 'params'?"),
    ("seed: 1", "seed: one", 2, "`seed` should be a valid integer"),
    ("type: camera", "type: camra", 8, "unknown block type 'camra'; did you mean 'camera'?"),
    ("type: channel", "loss: 3", 7, "channel: a block needs a `type`"),
    ("{type: channel}", "channel", 7, "a block is a mapping"),
    ("noise: $noise", "nosie: $noise", 8, "sensor: unknown parameter 'nosie'; did you mean 'noise'?"),
    ("$noise", "$nose", 8, "unknown param 'nose'; did you mean 'noise'?"),
    ("noise: 0.02", "noise: -1", 8, "greater than or equal to 0, not -1 ($noise comes from link.yaml:2)"),
    ("noise: 0.02", "noise: $noise", 2, "refers back to itself"),
    ("noise: $noise", "noise: 0, noise: 1", 8, "duplicate key 'noise'"),
    ("  ber:    ", "  bits:   ", 12, "duplicate key 'bits'; it is also on line 4"),
    ("noise: $noise", "noise: lots", 8, "`noise` should be a valid number, not 'lots'"),
    ("noise: $noise", "\n    pitch: 2 kg", 9, "'2 kg' is not a valid length"),
    ("noise: $noise", "pitch: 2", 8, "2 needs a unit; did you mean 2 um?"),
    ("beam: pv", "wavelength: 633", 6, "633 needs a unit; did you mean 633 nm?"),
    ("beam: pv", "wavelength: 1.55", 6, "did you mean 1.55 um?"),
    ("beam: pv", "radius: 0.5", 6, "did you mean 0.5 mm?"),
    ("type: channel", "type: channel, offset: [30, 0]", 7, "30 needs a unit; write it like 500 um"),
    ("noise: $noise", "width: 800", 8, "unknown parameter 'width'; did you mean 'size'?"),
    ("noise: $noise", "height: 800", 8, "did you mean 'size'?"),
    ("noise: $noise", "bit_depth: 8", 8, "did you mean 'bits'?"),
    ("frames: $frames", "text: hello, lab", 4, 'put text in quotes, as in text: "hello, lab"'),
    ("frames: $frames", "text: one, two, three", 4, 'as in text: "one, two, three"'),
    ("frames: $frames", "text: send, file", 4, 'as in text: "send, file"'),
    ("noise: $noise", "noise: 0,02", 8, "with a point, as in noise: 0.02"),
    ("type: restorer", "type: head, frames: 1", 14, "not image from restorer; add a `restorer` between them"),
    ("type: camera, noise: $noise", "type: channel", 14, "add a `camera` or a `ring_array` between them"),
    ("noise: $noise", "size: 100000", 8, "the limit is 256 MiB"),
    ("noise: $noise", "size: 0", 8, "holds nothing"),
    ("noise: $noise", "size: 512", 9, "the frame ends at 256 um"),
    ("noise: $noise", "replicas: 0", 8, "`replicas` should be a whole number from 1 to 64"),
    ("noise: $noise", "host: [a, b]", 8, "`host` should be a name"),
    ("order: 2}", "order: 3}", 5, "`order` should be 2, 4, 8 or 16, not 3"),
    ("order: 2}", "order: 8}", 5, "128 bits does not divide"),
    ("order: 2}", "range: 2}", 5, "go below zero"),
    ("frames: $frames", "text: [a]", 4, "`text` should be a valid string"),
    ("frames: $frames", "file: absent.bin", 4, "there is no file absent.bin"),
    ("frames: $frames", "file: link.yaml, pattern: prbs7", 4, "choose one"),
    ("{type: channel}", "\n    type: channel\n    loss:\n", 9, "a value is missing"),
    ("  channel: ", "\xa0 channel:\xa0", 8, "line 7 has a no-break space"),
    ("beam: pv", "modes: [2, 1]", 6, "from the lowest up"),
    ("beam: pv", "modes: 64", 6, "64 pair modes, but a frame has 128"),
    ("beam: pv", "phases: [0, 1]", 6, "lists 2 values for 128 modes"),
    ("beam: pv", "beam: !!python/object/apply:os.getpid []", 6, "is not allowed"),
    ("ber.reference", "ber.refrence", 15, "unknown input port 'refrence'; did you mean 'reference'?"),
    ("-> demux", "-> demix", 14, "unknown block 'demix'; did you mean 'demux'?"),
    ("-> channel ->", "->", 7, "channel: input 'in' is not connected"),
    ("-> channel ->", "-> -> channel ->", 14, "cannot read the connection"),
    ("bits -> ber.reference", "bits -> ber", 15, "already fed by slicer"),
    ("bits -> ber.reference", "ber -> bits", 15, "ber is a sink"),
    ("bits -> ber.reference", "mapper -> ber.reference", 15, "takes bits, not amplitudes from mapper"),
    ("bits -> ber.reference", "{path: bits -> ber.reference, when_full: no}", 15, "should be 'wait' or 'drop'"),
    ("bits -> mapper", "slicer -> mapper", 14, "form a cycle: mapper -> synth"),
    ("slicer, order: 2", "slicer, order: 4", 12, "256 bits but its reference has 128"),
    ("modes: 128", "modes: 786", 10, "lower `modes` to 785"),
    (
        "type: camera",
        "type: ring_array, detectors: 256",
        10,
        "256 detectors cannot separate 128 pair modes; use at least 513, or lower `modes` to 63",
    ),
    ("  channel: ", "\tchannel: ", 7, "tabs"),
    ("{type: channel}", "{type: channel", 8, "starts on line 7"),
    ("connections:", "---\nconnections:", 13, "second YAML document"),
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("old", "new", "line", "cause"), MISTAKES, ids=[row[3][:40] for row in MISTAKES])
def test_mistake(tmp_path, old, new, line, cause):
    (tmp_path / "link.yaml").write_text(GOOD.replace(old, new, 1))
    with pytest.raises(oamflow.FlowgraphError) as caught:
        oamflow.check(oamflow.load("link.yaml"))
    assert str(caught.value).startswith(f"link.yaml:{line}: ")
    assert cause in str(caught.value)


def test_without_a_mistake_it_runs(tmp_path):
    (tmp_path / "link.yaml").write_text(GOOD)
    report = oamflow.run(oamflow.load("link.yaml"))
    assert (report.processes, report.results["ber"]["bits"], report.results["ber"]["errors"]) == (7, 12800, 0)


@pytest.mark.parametrize(("block", "found"), [(toy_blocks.Repeat, "3 for each"), (toy_blocks.Odd, "frame of middle")])
def test_streams_that_are_numbered_differently_cannot_be_joined(block, found):
    graph = chain(source=toy_blocks.Count, middle=block, join=toy_blocks.Subtract).connect("source -> join.other")
    with pytest.raises(oamflow.FlowgraphError, match=f"join: .* cannot be paired: .*{found}"):
        oamflow.check(graph)


def test_a_comma_in_a_param_draws_a_warning_unless_the_name_after_it_is_used(tmp_path, caplog):
    (tmp_path / "link.yaml").write_text(GOOD.replace("frames: 100,", "frames,"))
    oamflow.check(oamflow.load("link.yaml", frames=3))
    assert not caplog.messages
    (tmp_path / "link.yaml").write_text(GOOD.replace("seed: 1", "seed: 1, text: hello, lab"))
    oamflow.check(oamflow.load("link.yaml"))
    (message,) = caplog.messages
    assert message.startswith("link.yaml:2: ")
    assert message.endswith('as in text: "hello, lab"')


def test_a_missing_file_suggests_a_shipped_name():
    with pytest.raises(oamflow.FlowgraphError, match=r"helo: no such file.*did you mean 'hello'"):
        oamflow.load("helo")
