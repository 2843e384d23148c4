"""The optional parts of the block API, used as a plug-in would use them."""

from pathlib import Path

import numpy as np
import pytest

import oamflow
from oamflow import Batch, Block, Device, Flowgraph, FlowgraphError, Sink, Source, Spec, freeze, hook
from oamflow.core.hooks import HOOKS, Traits, traits_of
from oamflow.live.preview import preview
from oamflow.testing import run_block

SPEC = Spec("samples", np.float32, (2,))
FRAMES = np.arange(8, dtype=np.float32).reshape(4, 2)
NEW_NAMES = [*HOOKS, *vars(Traits()), "hook", "freeze", "allocate"]


def chain(*blocks, data=FRAMES):
    graph = Flowgraph()
    graph.add("source", "array_source", data=data)
    for index, (kind, parameters) in enumerate(blocks):
        graph.add(f"b{index}", kind, **parameters)
    return graph.connect(" -> ".join(["source", *(f"b{index}" for index in range(len(blocks)))]))


def never(*_):
    raise AssertionError("a method that is not marked as a hook was called")


def test_parameters_may_have_the_names_of_hooks_and_traits():
    def process(self, batch):
        return batch.data + sum(getattr(self, name) for name in NEW_NAMES)

    cls = type("Old", (Block,), {"__annotations__": dict.fromkeys(NEW_NAMES, int), "process": process})
    graph = chain((cls, dict.fromkeys(NEW_NAMES, 1)), ("array_sink", {}))
    assert oamflow.run(graph, single_process=True).results["b1"]["data"].tolist() == (FRAMES + len(NEW_NAMES)).tolist()
    with pytest.raises(ValueError, match="`warm_up` is required"):
        cls()


def test_a_function_may_have_them_too():
    def shift(frame, preview=1.0, warm_up=2.0, files=3.0, writes=4.0):
        return frame + preview + warm_up + files + writes

    assert run_block(shift, (SPEC, FRAMES)).data.tolist() == (FRAMES + 10).tolist()


def test_methods_with_those_names_are_not_called(tmp_path):
    members = dict.fromkeys(NEW_NAMES, never) | {"__annotations__": {"path": Path}, "process": lambda _, b: b.data}
    cls = type("Old", (Block,), members)
    (tmp_path / "out.bin").touch()
    sink = "file_sink", {"path": tmp_path / "out.bin", "overwrite": True}
    oamflow.run(chain((cls, {"path": tmp_path}), sink), single_process=True)
    assert (tmp_path / "out.bin").read_bytes() == FRAMES.tobytes()
    assert preview(cls(path=tmp_path), SPEC, Batch(FRAMES, np.arange(4))) == {"kind": "samples", "frame": 3}


def test_a_silent_device_with_such_a_method_still_times_out():
    members = {"configure": lambda _: SPEC, "read": lambda *_: FRAMES[:0]} | dict.fromkeys(NEW_NAMES, never)
    graph = Flowgraph()
    graph.add("card", type("Card", (Device,), members), timeout=0.01)
    graph.add("sink", "null_sink")
    graph.connect("card -> sink")
    with pytest.raises(oamflow.RunError, match=r"within the `timeout` of 10 ms$"):
        oamflow.run(graph, single_process=True)


def test_a_misspelt_hook_is_refused():
    def warmup(self, batch): ...

    with pytest.raises(ValueError, match="unknown hook 'warmup'; did you mean 'warm_up'"):
        hook(warmup)


def test_traits_are_inherited_through_any_base():
    class Settings(Block, writes="log"): ...

    class Card(Settings, Device, sender_waits=True): ...

    class Quiet(Card, sender_waits=False): ...

    assert traits_of(Card) == Traits(writes=("log",), replaces_sensor=True, sender_waits=True)
    assert traits_of(Quiet) == Traits(writes=("log",), replaces_sensor=True)


def test_a_warm_up_comes_before_the_first_frame_and_leaves_no_trace():
    seen = []

    class Count(Block):
        def open(self):
            self._frames = 0

        @hook
        def warm_up(self, batch):
            self.process(batch)
            self.context.warn("warm")
            self.context.fail("warm")

        def process(self, batch):
            seen.append(batch.data.tolist())
            self._frames += len(batch)
            return batch.data

        def result(self):
            return {"frames": self._frames}

    outcome = run_block(Count, (SPEC, FRAMES))
    assert seen[:2] == [[[0, 0]], FRAMES.tolist()]
    assert (outcome.result, outcome.warnings, outcome.data.tolist()) == ({"frames": 4}, [], FRAMES.tolist())


def test_a_preview_replaces_the_frames_that_are_drawn():
    class Halve(Block):
        @hook
        def preview(self, batch):
            return {"frames": batch.data / 2, "levels": np.array([1.0, 2.0])}

    shown = preview(Halve(), Spec("amplitudes", "f4", (2,)), Batch(FRAMES, np.arange(4)))
    assert (shown["spectrum"].tolist(), shown["levels"]) == ([3, 3.5], [1, 2])


def test_a_batch_without_times_takes_those_of_the_input():
    class Odd(Block):
        def process(self, batch):
            return Batch(batch.data, batch.seq)[batch.seq % 2 == 1]

    outcome = run_block(Odd, (SPEC, Batch(FRAMES, np.arange(4), np.array([10, 20, 30, 40]))))
    assert (outcome.batch.seq.tolist(), outcome.batch.time.tolist()) == ([1, 3], [20, 40])


def test_a_sources_batch_without_times_is_stamped_with_the_present():
    class Numbered(Source):
        def configure(self):
            return SPEC

        def read(self, count):
            self.context.finish()
            return Batch(FRAMES, [0, 1, 4, 5], tags={4: {"gap": True}})

    before = np.datetime64("now", "ns").astype(int)
    batch = run_block(Numbered).batch
    assert (batch.seq.tolist(), batch.tags) == ([0, 1, 4, 5], {4: {"gap": True}})
    assert (batch.time >= before).all() and type(batch.time) is np.ndarray


def test_renumbering_and_splitting_keep_each_frames_tags():
    batch = Batch(FRAMES, np.array([0, 1, 5, 6]), np.arange(4), {5: {"a": 1}})
    assert batch.renumbered(np.array([2, 3, 4, 9])).tags == {4: {"a": 1}}
    parts = [(part.seq.tolist(), part.tags) for part in batch.split_at_gaps()]
    assert parts == [([0, 1], {}), ([5, 6], {5: {"a": 1}})]
    assert Batch.empty(SPEC).data.shape == (0, 2) and Batch.empty(SPEC).split_at_gaps() == []


def test_allocated_frames_reach_another_process():
    class Double(Block):
        def process(self, batch):
            return freeze(np.multiply(batch.data, 2, out=self.context.allocate(len(batch))))

    data = np.random.default_rng(0).random((8, 2**15))
    assert np.array_equal(
        oamflow.run(chain((Double, {}), ("array_sink", {}), data=data)).results["b1"]["data"], 2 * data
    )


class Log(Sink, writes="path"):
    path: Path
    fails: bool = False

    def configure(self, spec):
        self.context.check_output(self.path, overwrite=True)

    def open(self):
        self._file = self.context.open_output(self.path, overwrite=True)

    def process(self, batch):
        with self._file.appending() as stream:
            stream.write(batch.data.tobytes())

    def flush(self):
        self._file.finish()
        if self.fails:
            self.context.fail("too late")


def test_an_output_file_replaces_an_old_one_only_if_the_run_ends_well(tmp_path):
    (path := tmp_path / "log").write_bytes(b"old")
    with pytest.raises(oamflow.RunError, match="too late"):
        oamflow.run(chain((Log, {"path": path, "fails": True})), single_process=True)
    assert path.read_bytes() == b"old"
    oamflow.run(chain((Log, {"path": path})), single_process=True)
    assert path.read_bytes() == FRAMES.tobytes()


def test_a_declared_output_cannot_be_an_input(tmp_path):
    np.save(path := tmp_path / "in.npy", np.ones((2, 8, 8)))
    graph = Flowgraph()
    graph.add("source", "recording_source", path=path)
    graph.add("log", Log, path=path)
    graph.connect("source -> log")
    with pytest.raises(FlowgraphError, match="is an input of this run"):
        oamflow.check(graph)


def test_quantities_are_formatted_in_their_own_units():
    assert oamflow.format_quantity(0.0123456, oamflow.Duration, 3) == "12.3 ms"
    with pytest.raises(ValueError, match="not a type with units"):
        oamflow.format_quantity(1.0, float)
