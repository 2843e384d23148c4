"""No run loses a file: what replaces an old one, what is kept, and what is refused."""

import errno
import os
import re
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

import oamflow
from helpers import chain, read
from oamflow import Block, Flowgraph, FlowgraphError, RunError, run
from oamflow.core.outputs import OutputFile, writing
from processes import running
from scenes import counts, petals
from toy_blocks import Count

SINKS = ["file_sink", "recording_sink", "packet_sink", "snr_sink", "calibration"]


class Meddle(Block):
    """When its input ends, it fails the run as a silent device does, or puts another's file under a name."""

    intruder: str = ""

    def process(self, batch):
        if self.intruder:
            Path("theirs").write_bytes(b"theirs")
            Path("theirs").replace(self.intruder)
        return batch

    def flush(self):
        if not self.intruder:
            self.context.fail("it fell silent")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def writing_with(sink, overwrite, seed=0, meddle=None):
    """A flowgraph in which this block writes out.npy, with other content for each seed."""
    rng, saving = np.random.default_rng(seed), {"save": "out.npy", "overwrite": overwrite}
    between = {} if meddle is None else {"meddle": (Meddle, meddle)}
    if sink == "snr_sink":
        values = rng.choice([0.5, 1.5], (64, 4)) + rng.normal(0, 0.05, (64, 4))
        source = "array_source", {"data": values, "kind": "amplitudes", "meta": {"levels": [0.5, 1.5]}}
        return chain(source=source, **between, out=(sink, saving))
    if sink == "calibration":
        frames = counts(petals((120, 150), (80.3, 55.6), 14, {3: 1}), rng)[None]
        source = "array_source", {"data": frames, "kind": "image"}
        return chain(source=source, **between, out=(sink, saving), end="null_sink")
    source = ("packet_source" if sink == "packet_sink" else "bit_source"), {"text": f"run number {seed}"}
    return chain(source=source, **between, out=(sink, {"path": "out.npy", "overwrite": overwrite}))


def partial_in(error):
    return Path(re.search(r"what arrived is in (\S+)", str(error))[1])


@pytest.mark.parametrize("sink", SINKS)
def test_only_a_run_that_ends_well_replaces_a_file(sink, single):
    run(writing_with(sink, False), single_process=True)
    Path("out.npy").chmod(0o640)
    old = files()
    with pytest.raises(RunError, match=r"it fell silent\nout: out.npy is unchanged") as caught:
        run(writing_with(sink, True, 1, meddle={}), single_process=single)
    partial = partial_in(caught.value)
    assert files().items() > old.items() and not partial.name.startswith(".")
    kept, names = partial.read_bytes(), files().keys()

    report = run(writing_with(sink, True, 1), single_process=single)
    assert Path("out.npy").read_bytes() == kept != old["out.npy"] and files().keys() == names
    assert Path("out.npy").stat().st_mode & 0o777 == 0o640
    assert ".partial" not in str(report.results) + str(report.warnings)


@pytest.mark.parametrize("sink", SINKS)
def test_a_file_that_appears_during_the_run_stays(sink):
    run(writing_with(sink, False), single_process=True)
    ours = Path("out.npy").read_bytes()
    for name in files():
        Path(name).unlink()
    with pytest.raises(RunError, match=r"out: out.npy appeared during the run") as caught:
        run(writing_with(sink, False, meddle={"intruder": "out.npy"}), single_process=True)
    assert Path("out.npy").read_bytes() == b"theirs" and partial_in(caught.value).read_bytes() == ours


@pytest.mark.parametrize("suffix", [".npy", ".sigmf-meta", ".tif"])
def test_a_partial_recording_opens_as_it_is_and_is_no_part_of_its_folder(suffix):
    def record(value, **meddle):
        source = "array_source", {"data": np.full((3, 8, 8), value, np.uint8), "kind": "image"}
        sink = "recording_sink", {"path": f"run{suffix}", "overwrite": True}
        run(chain(source=source, **meddle, sink=sink), single_process=True)

    record(1)
    with pytest.raises(RunError) as caught:
        record(2, meddle=Meddle)
    assert read(partial_in(caught.value)).data.tolist() == np.full((3, 8, 8), 2).tolist()
    for whole in (".", f"*{suffix}"):
        assert read(whole).data.tolist() == np.full((3, 8, 8), 1).tolist()


@pytest.mark.parametrize("flags", [[], ["--single-process"]], ids=str)
def test_ctrl_c_replaces_the_old_file(shell, flags):
    (path := shell.cwd / "out").write_bytes(b"old")
    blocks = ["a: {type: count}", "b: {type: slow, seconds: 0.001, announce: 3}"]
    flowgraph = shell.write([*blocks, "c: {type: file_sink, path: out, overwrite: true}"], "a -> b -> c")
    running(process := shell.start("run", flowgraph, *flags))
    assert path.read_bytes() == b"old"
    process.send_signal(signal.SIGINT)
    assert "bytes for out\n" in process.communicate()[0] and process.returncode == 130
    assert np.fromfile(path, np.int64)[:4].tolist() == [0, 1, 2, 3] and not list(shell.cwd.glob("*partial*"))


def copying(source, target):
    return chain(bits=("bit_source", {"file": source}), out=("file_sink", {"path": target, "overwrite": True}))


@pytest.mark.parametrize("name", ["data", "./folder/../data", "soft", "hard", "loop/data"])
def test_an_input_is_no_output_by_any_path(name):
    Path("data").write_bytes(b"precious")
    Path("folder").mkdir()
    Path("soft").symlink_to("data")
    Path("hard").hardlink_to("data")
    Path("loop").symlink_to(".")
    with pytest.raises(FlowgraphError, match=r"out: .* is an input of this run, for bits"):
        oamflow.check(copying("data", name))


@pytest.mark.parametrize("name", ["set/a.sigmf-meta", "set/a.sigmf-data", "set/a.sigmf-meta.oamflow.jsonl"])
@pytest.mark.parametrize("given", ["set", "set/*", "set/a.sigmf-data"])
def test_nor_is_any_file_of_a_recording(given, name):
    Path("set").mkdir()
    run(chain(a=(Count, {"frames": 3}), b=("recording_sink", {"path": "set/a.sigmf-meta"})), single_process=True)
    graph = chain(source=("recording_source", {"path": given}), out=("file_sink", {"path": name, "overwrite": True}))
    with pytest.raises(FlowgraphError, match="is an input of this run, for source"):
        oamflow.check(graph)


@pytest.mark.parametrize("name", ["outer.yaml", "inner.yaml", "mine.py", "outputs_helper.py", "table.txt"])
def test_nor_is_the_flowgraph_or_what_its_blocks_are_made_of(monkeypatch, name):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("table.txt").write_text("2")
    Path("outputs_helper.py").write_text("")
    Path("mine.py").write_text("def rows(table='table.txt'):\n    import outputs_helper\n    yield [1]\n")
    Path("inner.yaml").write_text("version: 1\nblocks:\n  a: {type: 'mine.py:rows'}\noutputs: {out: a}\n")
    sink = f"out: {{type: file_sink, path: {name}, overwrite: true}}"
    Path("outer.yaml").write_text(f"version: 1\nblocks:\n  a: {{type: inner.yaml}}\n  {sink}\nconnections: [a -> out]")
    with pytest.raises(FlowgraphError, match=rf"outer.yaml:4: out: {name}\b.* is an input of this run"):
        oamflow.check(oamflow.load("outer.yaml"))


def test_two_sinks_share_no_file_but_may_share_a_device():
    def both(first, second, kind="file_sink"):
        graph = Flowgraph().add("a", Count, frames=2).add("b", kind, path=first).add("c", "file_sink", path=second)
        return graph.connect("a -> b").connect("a -> c")

    Path("link").symlink_to("new")
    for graph in (both("new", "link"), both("x.sigmf-meta", "x.sigmf-data", "recording_sink")):
        with pytest.raises(FlowgraphError, match=r"c: .* is also written by b"):
            oamflow.check(graph)
    assert run(both(os.devnull, os.devnull), single_process=True).results["c"]["bytes"] == 16


@pytest.mark.parametrize("links", [True, False], ids=["hard links", "none, as on FAT"])
@pytest.mark.parametrize("overwrite", [True, False])
def test_two_writers_of_one_name_never_mix(monkeypatch, overwrite, links):
    def refuse(*_):
        raise PermissionError(errno.EPERM, "no links here")

    if not links:
        monkeypatch.setattr(os, "link", refuse)
    outputs = {content: OutputFile(Path("out"), overwrite) for content in (b"a", b"b")}
    for content, output in [*outputs.items()] * 2:
        with output.appending() as file:
            file.write(content)
    for content, output in outputs.items():
        output.finish()
        output.commit()
        assert output.delivered == (overwrite or content == b"a") == (not output.failure)
        assert (output.partial or output.path).read_bytes() == 2 * content


def test_a_file_that_another_program_has_rewritten_is_not_added_to():
    output = OutputFile(Path("out"), False, in_place=True)
    with output.appending() as file:
        file.write(b"ours")
    Path("out").write_bytes(b"theirs")
    with pytest.raises(ValueError, match="another program wrote to out"), output.appending() as file:
        file.write(b"more")
    output.close()
    assert files() == {"out": b"theirs"}


def test_a_link_is_written_through_and_the_longest_name_works():
    (target := Path("é" * 127)).write_bytes(b"old")
    Path("link").symlink_to(target)
    with writing(Path("link"), overwrite=True) as file:
        file.write(b"new")
    assert Path("link").is_symlink() and files() == {"link": b"new", target.name: b"new"}


def test_a_stream_of_no_frames_makes_an_empty_file():
    Path("out").write_bytes(b"old")
    for name in ("out", "new"):
        run(chain(a=(Count, {"frames": 0}), b=("file_sink", {"path": name, "overwrite": True})), single_process=True)
    assert files() == {"out": b"", "new": b""}
