"""Draw the README's picture of pair modes, and the tutorial's picture of a hologram, from oamflow's own output."""

from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

import oamflow

FIGURES = Path(__file__).parents[1] / "figures"
CAMERA = {"size": 300, "radius": "105 um", "width": "24 um"}
MODES = np.arange(1, 9)
SENT = 0.5 + np.unpackbits(np.frombuffer(b"i", np.uint8))


def pair_modes(path: Path) -> None:
    frame = oamflow.simulate(SENT, phases="quadratic", noise="2%", seed=1, **CAMERA)[0]
    pictures = {f"Pair mode {p}:\ncharges ±{p}, {2 * p} petals": _one_pair(p) for p in (2, 5)}
    pictures["Pairs 1 to 8 together:\none camera frame"] = frame
    received = oamflow.demux(frame, modes=len(MODES)).amplitudes[0]

    figure = Figure((9.6, 2.65), layout="constrained")
    *panels, spectrum = figure.subplots(1, 4, width_ratios=[1, 1, 1, 1.25])
    for axes, (title, picture) in zip(panels, pictures.items(), strict=True):
        axes.imshow(picture, cmap="magma")
        axes.set_title(title)
        axes.set_axis_off()
    bars = spectrum.bar(MODES, received / received.mean(), color="#8c2981")
    spectrum.bar_label(bars, [str(int(each > received.mean())) for each in received], padding=2)
    spectrum.set(title="The amplitudes in that frame,\nand their bits", xlabel="pair mode", xticks=MODES)
    spectrum.set(ylim=(0, 1.75), yticks=[0, 0.5, 1, 1.5])
    spectrum.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=130)


def _one_pair(mode: int) -> oamflow.Array:
    return oamflow.simulate(1.0 * (mode == MODES), **CAMERA)[0]


def hologram(path: Path) -> None:
    graph = oamflow.load("one_laser", text="One hologram for each frame.\n").remove("trainer")
    for name in ("ber", "text", "demapper", "equalizer", "filter", "calibration"):
        graph.remove(name)
    graph.add("levels", "array_sink").connect("holograms -> levels")
    graph.add("frames", "array_sink").connect("bench -> frames")
    results = oamflow.run(graph, single_process=True).results
    levels, frame = results["levels"]["data"][0], results["frames"]["data"][0]

    figure = Figure((9.6, 2.8), layout="constrained")
    whole, detail, camera = panels = figure.subplots(1, 3, width_ratios=[1920 / 1080, 1, 1280 / 1024])
    left, top, side = 1407, 500, 80
    whole.imshow(levels, cmap="gray", vmin=0, vmax=255, interpolation="nearest")
    whole.add_patch(Rectangle((left, top), side, side, fill=False, color="orange"))
    detail.imshow(levels[top : top + side, left : left + side], cmap="gray", vmin=0, vmax=255, interpolation="nearest")
    camera.imshow(frame, cmap="magma")
    for axes, title in zip(panels, ["The hologram", "The marked square", "The camera's frame"], strict=True):
        axes.set_title(title)
        axes.set_axis_off()
    figure.savefig(path, dpi=130)


if __name__ == "__main__":
    with rc_context({"font.size": 10, "axes.titlesize": 11}):
        pair_modes(FIGURES / "pair-modes.png")
        hologram(FIGURES / "hologram.png")
