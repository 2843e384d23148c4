"""Shared memory, and what a run takes of the machine's memory and threads."""

import errno
import os
import signal
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import oamflow
from helpers import chain
from oamflow import Sink, run
from oamflow.graph.plan import make_plan
from oamflow.runtime.launch import execute
from oamflow.runtime.options import Options
from toy_blocks import Count, Hoard, Slow

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="shared memory needs Linux")

FRAMES, WIDTH = 64, 2**17  # Of 1 MiB each.


def shared(array):
    """Whether the kernel says that an array lies in an edge's memory."""
    lines = Path("/proc/self/maps").read_text().splitlines()
    spans = [line.split()[0].split("-") for line in lines if "memfd:oamflow" in line]
    return any(int(low, 16) <= array.ctypes.data < int(high, 16) for low, high in spans)


class Reader(Sink):
    """Checks each frame when it comes and, if it keeps them, again at the end."""

    keeps: bool = False

    def open(self):
        self.kept, self.right, self.shared = [], 0, 0

    def process(self, batch):
        self.right += len(batch) * np.all(batch.data == batch.seq[:, None])
        self.shared += len(batch) * shared(batch.data)
        self.kept += [(batch.data[:, 5:], batch.seq)] * self.keeps

    def result(self):
        assert all(np.all(view == seq[:, None]) for view, seq in self.kept)
        assert self.right == FRAMES
        return {"shared": self.shared}


def frames_shared(keeps=False, **options):
    graph = chain(source=(Count, {"frames": FRAMES, "width": WIDTH}), sink=(Reader, {"keeps": keeps}))
    return run(graph, **options).results["sink"]["shared"]


def test_large_frames_go_by_shared_memory_which_is_used_again():
    # It holds 18. The first few may leave before the reader has answered the offer.
    assert frames_shared(batch=1) > 2 * 18


@pytest.mark.parametrize("transport", ["ipc", "tcp"])
def test_the_other_transports_share_nothing(transport):
    assert frames_shared(transport=transport) == 0


def test_a_reader_that_keeps_its_frames_never_sees_them_change_nor_stops_the_sender():
    assert 0 < frames_shared(keeps=True) < FRAMES


def test_memory_that_runs_short_is_used_as_far_as_it_goes(monkeypatch):
    def reserve(file, start, length, real=os.posix_fallocate):
        if start + length > 3 * 2**20:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(file, start, length)

    monkeypatch.setattr(os, "posix_fallocate", reserve)
    assert frames_shared(keeps=True, batch=1) == 3


@pytest.mark.parametrize("missing", ["os.memfd_create", "pathlib.Path.readlink"], ids=["to make", "to open"])
def test_without_shared_memory_the_sockets_carry_everything(monkeypatch, missing):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(missing, refuse)
    assert frames_shared() == 0


def test_a_reader_that_dies_holding_frames_fails_the_run():
    class Dies(Sink):
        def process(self, batch):
            if shared(batch.data):
                os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(oamflow.RunError, match="sink: its process was killed"):
        run(chain(source=(Count, {"width": WIDTH}), sink=Dies))


def test_frames_made_in_one_edges_memory_reach_every_reader():
    graph = oamflow.load("throughput", floats=2**16, frames=300)
    graph.add("near", "ramp_sink", process="p").set("source.process", "p").connect("source -> near")
    graph.add("late", Hoard).add("far", "ramp_sink").connect("source -> late -> far")
    graph.add("view", "ramp_sink").connect("source -> view", when_full="drop", buffer=1)
    results = run(graph).results
    assert [results[name]["frames"] for name in ("sink", "near", "far")] == [300] * 3
    assert results["view"]["frames"] + results["view"]["lost_frames"] == 300


def test_the_ramp_sink_fails_at_one_wrong_value():
    class Flip(oamflow.Block):
        def process(self, batch):
            return batch.data + np.outer(batch.seq == 77, np.arange(100) == 99)

    with pytest.raises(oamflow.RunError, match="sink: 1 values are wrong"):
        run(chain(source=("ramp_source", {"floats": 100}), flip=Flip, sink="ramp_sink"), single_process=True)


@pytest.mark.long
@pytest.mark.parametrize("transport", ["shm", "tcp"])
def test_memory_is_flat_over_ten_times_the_frames(transport):
    class Peak(Sink):
        def process(self, batch):
            batch.data.max()

        def result(self):
            workers = psutil.Process().parent().children()
            lines = [line for each in workers for line in Path(f"/proc/{each.pid}/status").read_text().splitlines()]
            return {"peak": 1024 * sum(int(line.split()[1]) for line in lines if line.startswith("VmHWM"))}

    def peak(frames):
        graph = chain(source=("ramp_source", {"floats": 2**14, "frames": frames}), sink=Peak)
        return run(graph, transport=transport).results["sink"]["peak"]

    peak(1)  # Which compiles the kernel.
    assert peak(20_000) - peak(2_000) < 64 * 2**20  # Of 1,125 MiB more.


def test_behind_a_stalled_sink_the_source_stops_and_sleeps():
    """Once it has filled the edge, ten heartbeats pass with no frame and no waking."""
    seen = []

    def still():
        return len(seen) > 10 and seen[-1][:2] == seen[-11][:2]

    def watch(blocks, seconds):
        if still():
            return
        if blocks["source"]["frames"] >= 2:
            source = psutil.Process(blocks["source"]["pid"])
            wakes = (
                Path(f"/proc/{source.pid}/task/{source.pid}/status").read_text().split("voluntary_ctxt_switches:")[1]
            )
            seen.append((blocks["source"]["frames"], int(wakes.split()[0]), sum(source.cpu_times()[:2])))
        if still() or len(seen) == 100:
            os.kill(blocks["sink"]["pid"], signal.SIGKILL)

    graph = chain(source=(Count, {"width": WIDTH}), sink=(Slow, {"seconds": 600}), end="null_sink")
    with pytest.raises(oamflow.RunError, match="killed"):
        execute(make_plan(graph), Options(), watch)
    frames, wakes, cpu = np.subtract(seen[-1], seen[-11])
    assert (frames, wakes) == (0, 0)
    assert seen[-1][0] <= 16  # The edge's 8 MiB, and a batch at each end.
    assert cpu < 0.1


def test_batches_grow_under_load_and_never_wait_for_a_second_frame():
    class Sizes(Sink):
        def open(self):
            self.largest = 0

        def process(self, batch):
            self.largest = max(self.largest, len(batch))

        def result(self):
            return {"largest": self.largest}

    plan = make_plan(chain(source=(Count, {"frames": 1000}), sink=Sizes))
    assert execute(plan, Options(one_by_one=True)).results["sink"]["largest"] == 1
    assert execute(plan, Options()).results["sink"]["largest"] > 10


def test_thread_pools_get_one_thread_for_the_run_only(single, monkeypatch):
    class Threads(Sink):
        def process(self, batch):
            pass

        def result(self):
            return {
                "pools": [pool["num_threads"] for pool in threadpool_info()],
                "later": os.environ["OMP_NUM_THREADS"],
            }

    for name in [name for name in os.environ if name.endswith("_THREADS")]:
        monkeypatch.delenv(name)
    with threadpool_limits(2):
        before = threadpool_info()
        pools, later = run(chain(a=(Count, {"frames": 1}), b=Threads), single_process=single).results["b"].values()
        assert threadpool_info() == before
    assert (set(pools), later) == ({1}, "1")
    assert "OMP_NUM_THREADS" not in os.environ
