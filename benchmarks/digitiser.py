"""`oamflow run receive_tcp` beside a short SciPy script, in CPU time a frame. Both read the same frames from loopback.

A receiver's time is that of all its processes and threads, less that of a run on a few frames, which is its start-up.
The sender is this script's own process, and is not counted.
"""

import functools
import resource
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import figure, heading, on_this_machine, ratio, row, take_turns

from oamflow.testing import run_block

DETECTORS, MODES, NOISE = 1024, 128, 0.002
FRAMES, REPEATS, ROUNDS = 2048, 1000, 5  # The sender repeats so many different frames.
PEER = """
import sys, pathlib, numpy, scipy_receiver
numpy.empty(30 * 2**20, numpy.uint8)  # Now glibc reuses large blocks, which spares the script page faults.
port, output, detectors, modes = sys.argv[1:]
pathlib.Path(output).write_bytes(scipy_receiver.receive(("127.0.0.1", int(port)), int(detectors), int(modes)))
"""


def noisy_frames() -> tuple[bytes, bytes]:
    """Random data as little-endian int16 ring frames, and as the bytes that they stand for."""
    bits = run_block("bit_source", parameters={"frames": FRAMES})
    light = run_block("synthesizer", run_block("pam_mapper", bits))
    ring = run_block("ring_array", light, parameters={"detectors": DETECTORS, "noise": NOISE, "bits": 15})
    return ring.data.astype("<i2").tobytes(), np.packbits(bits.data).tobytes()


def command(receiver: str, port: int, output: Path) -> list[str]:
    """`receiver` is "scipy", or `oamflow run` and its arguments."""
    if receiver == "scipy":
        return [sys.executable, "-c", PEER, str(port), str(output), str(DETECTORS), str(MODES)]
    settings = [f"--set=address=127.0.0.1:{port}", f"--set=output={output}"]
    return [sys.executable, "-m", *receiver.split(), *settings]


def cpu_seconds(receiver: str, frames: bytes, data: bytes, repeats: int) -> float:
    """Of one run, whose decoded bytes are checked."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as folder, socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(120)
        output = Path(folder, "received.bin")
        words = command(receiver, server.getsockname()[1], output)
        peers = Path(__file__).with_name("peers")
        with subprocess.Popen(words, cwd=peers, stdout=subprocess.DEVNULL) as process, server.accept()[0] as link:
            for _ in range(repeats):
                link.sendall(frames)
        assert process.returncode == 0
        assert output.read_bytes() == repeats * data, f"the bytes of {receiver} are wrong"
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def microseconds_a_frame(receiver: str, frames: bytes, data: bytes) -> float:
    short, long = (cpu_seconds(receiver, frames, data, repeats) for repeats in (1, 1 + REPEATS))
    return 1e6 * (long - short) / (REPEATS * FRAMES)


def main() -> None:
    frames, data = noisy_frames()
    titles = {
        "oamflow run receive_tcp": "`oamflow run receive_tcp`",
        "oamflow run receive_tcp --single-process": "The same with `--single-process`",
    }
    receivers = [*titles, "scipy"]
    cpu_seconds(receivers[0], frames, data, 1)  # Compile the kernels.
    times = take_turns(
        {each: functools.partial(microseconds_a_frame, each, frames, data) for each in receivers}, ROUNDS
    )
    theirs = times.pop("scipy")
    heading("Receiver", "µs of CPU a frame", "oamflow's lead")
    for receiver, ours in times.items():
        row(titles[receiver], figure(ours), ratio(theirs / ours))
    row("A SciPy script, `benchmarks/peers/scipy_receiver.py`", figure(theirs), "")


if __name__ == "__main__":
    with on_this_machine():
        main()
