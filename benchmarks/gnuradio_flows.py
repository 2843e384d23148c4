"""GNU Radio's side of streams.py, which runs it under the Python that has GNU Radio.

Its one argument is a job, as JSON. Measuring flows print their frames a second. A sender runs until its input closes.
"""

import json
import os
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, digital, fft, gr, zeromq

WARM_UP = 0.5


class Reader(gr.sync_block):  # type: ignore[misc]
    """Reads every value and writes none, which no stock block does."""

    def __init__(self, floats: int) -> None:
        super().__init__("reader", [(np.float32, floats)], None)

    def work(self, inputs: Any, outputs: Any) -> int:
        inputs[0].max()
        return len(inputs[0])


def buffered(block: Any, size: int) -> Any:
    """Give a block so many bytes of output buffer, and so batches to match. 0 leaves the default."""
    if size:
        block.set_min_output_buffer(max(4, size // block.output_signature().sizeof_stream_item(0)))
    return block


def measure(top: Any, last: Any, items_a_frame: int, seconds: float) -> None:
    top.start()
    time.sleep(WARM_UP)
    before, started = last.nitems_read(0), time.perf_counter()
    time.sleep(seconds)
    print((last.nitems_read(0) - before) / items_a_frame / (time.perf_counter() - started), flush=True)
    top.stop()
    top.wait()


def send(address: str, floats: int, buffer: int, queue: int) -> None:
    """Its source only clears its buffer, which is less work than a `ramp_source` has."""
    top = gr.top_block()
    source = buffered(blocks.null_source(4 * floats), buffer)
    top.connect(source, zeromq.push_sink(4, floats, address, 100, False, queue))
    top.start()
    sys.stdin.read()
    os._exit(0)  # With no receiver, it might never stop.


def receive(address: str, floats: int, buffer: int, queue: int, reader: str, seconds: float) -> None:
    top = gr.top_block()
    source = buffered(zeromq.pull_source(4, floats, address, 100, False, queue), buffer)
    if reader == "Python":
        top.connect(source, last := Reader(floats))
    else:
        last = buffered(blocks.multiply_const_ff(2.0, floats), buffer)
        top.connect(source, last, blocks.null_sink(4 * floats))
    measure(top, last, 1, seconds)


def ring(folder: str, threshold: float, buffer: int, seconds: float) -> None:
    """Samples to bits. The mean is not subtracted, since it only falls in a bin that is not used."""
    samples, sent = np.load(Path(folder, "samples.npy")), np.load(Path(folder, "bits.npy"))
    detectors, modes = samples.shape[1], sent.shape[1]

    def chain(top: Any, repeat: bool, sink: Any) -> None:
        steps = [
            blocks.vector_source_f(samples.ravel().tolist(), repeat, detectors),
            fft.fft_vfc(detectors, True, [], False, 1),
            blocks.vector_map(8, [detectors], [[[0, 2 * p] for p in range(1, modes + 1)]]),
            blocks.complex_to_mag_squared(modes),
            blocks.vector_to_stream(4, modes),
            blocks.add_const_ff(-(threshold**2)),
            digital.binary_slicer_fb(),
        ]
        top.connect(*(buffered(step, buffer) for step in steps), sink)

    chain(top := gr.top_block(), False, sink := blocks.vector_sink_b())
    top.run()
    assert np.array_equal(sink.data(), sent.ravel()), "GNU Radio's bits are wrong"
    chain(top := gr.top_block(), True, sink := blocks.null_sink(1))
    measure(top, sink, modes, seconds)


if __name__ == "__main__":
    np.empty(30 * 2**20, np.uint8)  # As in a worker: now glibc reuses large blocks, and takes fewer page faults.
    job = json.loads(sys.argv[1])
    flows: dict[str, Any] = {"send": send, "receive": receive, "ring": ring}
    flows[job.pop("flow")](**job)
