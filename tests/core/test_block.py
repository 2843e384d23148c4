from typing import ClassVar

import numpy as np
import pytest

from oamflow import Batch, Block, Field, Length, Spec
from oamflow.testing import run_block

SAMPLES = Spec("samples", np.float32, (2,)), np.arange(8).reshape(4, 2)


class Gain(Block):
    factor: float = Field(1.0, gt=0)
    reach: Length = 1e-3
    table: ClassVar[int] = 3

    def process(self, batch):
        return self.factor * batch.data


class Offset(Gain):
    offset: int


def test_parameters_are_inherited_converted_and_defaulted():
    assert vars(Offset(offset=np.int64(2), reach="2 mm")) == {"factor": 1.0, "reach": 0.002, "offset": 2}


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({}, "`offset` is required"),
        ({"offset": 1.5}, "`offset` should be a valid integer, not 1.5"),
        ({"offset": True}, "`offset` cannot be true"),
        ({"offset": 1, "factor": float("nan")}, "`factor` should be a finite number"),
        ({"offset": 1, "factor": 0}, "`factor` should be greater than 0"),
        ({"offset": 1, "table": 0}, "unknown parameter 'table'"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(ValueError, match=message):
        Offset(**parameters)


def test_a_selection_keeps_its_own_tags():
    batch = Batch(np.arange(3), np.array([4, 5, 9]), np.array([1, 2, 3]), {4: {"a": 1}, 9: {"b": 2}})[1:]
    assert (batch.seq.tolist(), batch.time.tolist(), batch.tags) == ([5, 9], [2, 3], {9: {"b": 2}})


def test_the_helper_catches_a_block_that_depends_on_its_batch():
    class Centre(Block):
        def process(self, batch):
            return batch.data - batch.data.mean()

    assert run_block(Gain, SAMPLES, parameters={"factor": 2}).data[-1].tolist() == [12, 14]
    with pytest.raises(AssertionError, match="frame by frame differs"):
        run_block(Centre, SAMPLES)


def test_a_blocks_random_numbers_follow_the_seed_and_the_frame():
    class Noise(Block):
        def process(self, batch):
            return np.array([self.context.rng(n).random(2) for n in batch.seq])

    first, again, other = (run_block(Noise, SAMPLES, seed=seed).data for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert len(np.unique([first, other])) == 16


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda batch: batch.data[:, :1], r"shape \(4, 1\), which is not a batch of samples float32\[2\]"),
        (lambda batch: batch.data * 1j, "complex64 array"),
        (lambda batch: batch.data[:1], "1 frames for 4"),
        (lambda batch: batch[::-1], "do not rise"),
        (lambda batch: {"uot": batch.data}, "unknown output 'uot'; did you mean 'out'"),
        (lambda batch: Batch(batch.data, batch.seq, batch.time, {0: {"a": object()}}), "cannot pass between"),
        (lambda batch: batch.data.__imul__(2), "read-only"),
    ],
)
def test_a_block_that_breaks_its_contract_is_told_how(answer, message):
    with pytest.raises(ValueError, match=message):
        run_block(type("Wrong", (Block,), {"process": staticmethod(answer)}), SAMPLES)
