"""Small frames wait a few turns for each other, but only while more are sure to come."""

import itertools

import numpy as np
import pytest

import oamflow
from helpers import chain


class Singly(oamflow.Block):
    max_batch = 1

    def process(self, batch):
        return batch.data


class Sizes(oamflow.Sink):
    def open(self):
        self._sizes = []

    def process(self, batch):
        self._sizes.append(len(batch))

    def result(self):
        return {"sizes": self._sizes}


@pytest.mark.parametrize(("round_seconds", "floats", "most"), [(1e-4, 8, 16), (1.0, 8, 1), (1e-4, 2**14, 1)])
def test_only_small_frames_are_gathered_and_only_while_turns_are_quick(monkeypatch, round_seconds, floats, most):
    clock = itertools.count(1, round_seconds)
    monkeypatch.setattr("oamflow.runtime.scheduling.scheduler.perf_counter", lambda: next(clock))
    graph = chain(source=("array_source", {"data": np.zeros((300, floats), "f4")}), singly=Singly, sink=Sizes)
    sizes = oamflow.run(graph, single_process=True).results["sink"]["sizes"]
    assert sum(sizes) == 300 and max(sizes) == most
