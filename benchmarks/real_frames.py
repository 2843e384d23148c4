"""Camera frames of which the receiver is told nothing, beside a script that uses OpenCV. Needs the extra `peers`.

Each figure is the CPU time of one process for a frame: that of a long run, less that of a short one. Every run's
bits are checked. It writes 1.8 GB of temporary files.
"""

import contextlib
import functools
import io
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.signal
import tifffile
from peers.opencv_receiver import receiver
from timing import figure, heading, on_this_machine, ratio, row, take_turns

import oamflow
from oamflow import Array, Spec, cli
from oamflow.core.stream import freeze
from oamflow.testing import Outcome, run_block

SIZE, MODES, NOISE, FRAMES, FEW, ROUNDS = (1400, 1240), 128, 0.02, 264, 8, 15
BITS = np.random.default_rng(0).integers(0, 2, (FRAMES, MODES), np.uint8)
DRIFTING = {"offset": ["-31.3 um", "-7.1 um"], "drift": ["0.24 um", "0.05 um"], "wander": "1 um", "correlation": 30}


def light(beam: str, channel: dict[str, Any]) -> Outcome:
    sent = Spec("amplitudes", np.float32, (MODES,), {"levels": [0.5, 1.5]}), BITS + np.float32(0.5)
    waist = {"waist": "58 um"} if beam == "lg" else {}
    beams = run_block("synthesizer", sent, parameters={"beam": beam, "phases": "quadratic", **waist})
    return run_block("channel", beams, parameters=channel)


def film(beams: Outcome, pitch: str = "1 um") -> Outcome:
    outcome = run_block("camera", beams, parameters={"size": SIZE, "noise": NOISE, "pitch": pitch})
    freeze(outcome.data)
    return outcome


def a_frame(run: Callable[[int], Array]) -> Callable[[], float]:
    """Measures the seconds that `run`, which gives the bits of so many frames, takes for each further one."""

    def seconds(frames: int) -> float:
        started = time.process_time()
        bits = run(frames)
        spent = time.process_time() - started
        assert np.array_equal(bits.ravel(), BITS[:frames].ravel()), "the bits are wrong"
        return spent

    return lambda: (seconds(FRAMES) - seconds(FEW)) / (FRAMES - FEW)


def script(load: Callable[[], Any], threshold: float, frames: int) -> Array:
    amplitudes, images = receiver(MODES, 500, 20, threshold), load()
    pairs = np.array([amplitudes(images[i]) for i in range(frames)])
    return np.asarray(pairs > pairs.mean())


def command(folder: Path, suffix: str, frames: int) -> Array:
    output = folder / "out.bin"
    flags = f"--modes {MODES} --pam 2 --overwrite --output".split()
    sys.argv = ["oamflow", "demux", str(folder / f"{frames}{suffix}"), *flags, str(output)]
    with contextlib.redirect_stdout(io.StringIO()), contextlib.suppress(SystemExit):
        cli.main()
    return np.unpackbits(np.fromfile(output, np.uint8))


def flowgraph(images: Array, frames: int, meta: Mapping[str, Any] | None = None) -> Array:
    """`receiver.yaml` or, with nominal values, the same without its calibration."""
    graph = oamflow.Flowgraph().add("source", "array_source", data=images[:frames], kind="image", meta=meta or {})
    if meta:
        graph.add("restorer", "restorer").add("demux", "demux").add("rx", "slicer")
        graph.connect("source -> restorer -> demux -> rx")
    else:
        graph.add("rx", "receiver.yaml", modes=MODES).connect("source -> rx")
    graph.add("bits", "array_sink").connect("rx -> bits")
    return np.asarray(oamflow.run(graph, single_process=True).results["bits"]["data"])


def perfect_vortex(folder: Path) -> None:
    camera = film(light("pv", DRIFTING))
    assert camera.spec
    images, black = camera.data, camera.spec.meta["black_level"]
    threshold = black + 5 * NOISE * (int(images[0].max()) - black)
    for frames in (FEW, FRAMES):
        np.save(folder / f"{frames}.npy", images[:frames])
        tifffile.imwrite(folder / f"{frames}.tif", images[:frames])
    runs = {
        "script": functools.partial(script, lambda: images, threshold),
        "script, npy": functools.partial(script, lambda: np.load(folder / f"{FRAMES}.npy", "r"), threshold),
        "flowgraph": functools.partial(flowgraph, images),
        "npy": functools.partial(command, folder, ".npy"),
        "tif": functools.partial(command, folder, ".tif"),
    }
    took = take_turns({name: a_frame(run) for name, run in runs.items()}, ROUNDS)
    ms = {name: figure(1e3 * seconds) for name, seconds in took.items()}
    heading("A perfect vortex", "ms a frame", "An OpenCV script", "oamflow's lead")
    for title, ours, theirs in (
        ("`receiver.yaml`, on frames in memory", "flowgraph", "script"),
        ("`oamflow demux --pam 2 --output`, on a .npy stack", "npy", "script, npy"),
    ):
        row(title, ms[ours], ms[theirs], ratio(took[theirs] / took[ours]))
    row("The same on a TIFF stack", ms["tif"], "", "")


def oval(images: Array, stretch: float) -> Array:
    """The frames, drawn out along x by Fourier interpolation, which leaves their noise and their fringes."""
    wide = round(SIZE[0] * stretch)
    first = (wide - SIZE[0]) // 2
    stretched = [
        scipy.signal.resample(each.astype(np.float32), wide, axis=1)[:, first:][:, : SIZE[0]] for each in images
    ]
    return freeze(np.rint(stretched).clip(0).astype(np.uint16))


def laguerre_gauss() -> None:
    still, drifting = film(light("lg", {})), film(light("lg", DRIFTING)).data
    assert still.spec
    runs = {
        "Centred, with no calibration, and its geometry and gain given": functools.partial(
            flowgraph, still.data, meta=still.spec.meta
        ),
        "Centred": functools.partial(flowgraph, still.data),
        "Drifting": functools.partial(flowgraph, drifting),
        "Drifting and 3% oval": functools.partial(flowgraph, oval(drifting, 1.03)),
    }
    took = take_turns({name: a_frame(run) for name, run in runs.items()}, ROUNDS)
    heading("A Laguerre-Gauss beam, on frames in memory", "ms a frame", "Over the first")
    first, *_ = took.values()
    for name, seconds in took.items():
        row(name, figure(1e3 * seconds), "" if "given" in name else ratio(seconds / first))


if __name__ == "__main__":
    with on_this_machine(), tempfile.TemporaryDirectory() as temporary:
        perfect_vortex(Path(temporary))
        laguerre_gauss()
