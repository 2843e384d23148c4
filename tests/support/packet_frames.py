"""Frames of packets, and what a link does to them."""

import numpy as np

from oamflow.testing import run_block

DATA = np.random.default_rng(0).bytes(40_000)
STEP = 223 * 64 - 41  # The bytes in a packet, at 640 bits a frame.


def frames_of(tmp_path, data=DATA, width=640, **source):
    (tmp_path / "in").write_bytes(data)
    return run_block("packet_source", parameters={"file": tmp_path / "in", "bits_per_frame": width, **source}).data


def spoil(frames, ber=0.0, loss=0.0, repeat=0.0, seed=0):
    rng = np.random.default_rng(seed)
    frames = np.repeat(frames, (rng.random(len(frames)) >= loss) * (1 + (rng.random(len(frames)) < repeat)), axis=0)
    return frames ^ (rng.random(frames.shape) < ber)
