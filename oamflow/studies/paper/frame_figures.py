"""Draw the paper's Figures 1 to 3, which follow single frames through the link."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from oamflow.dsp.sampling.aperture import APERTURE_KEY
from oamflow.graph.flowgraph import Flowgraph
from oamflow.studies.drawing import label_text, saved_figure
from oamflow.studies.paper.capture import CapturedRun, capture_outputs
from oamflow.studies.paper.experiments import LINKS, paper_flowgraph
from oamflow.studies.paper.panels import BLUE, FIGURE_WIDTH, RED, set_panel_title, show_image

MESSAGE = "Junsu Kim Stream"


def draw_pair_states(stem: Path) -> None:
    """Draw Figure 1, the intensity of two pair modes and of their sum, as `stem`.png and .pdf.

    The ring is wider than in the other figures, so that its petals are visible.
    """
    graph = Flowgraph().add("pairs", "array_source", data=[[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]], kind="amplitudes")
    graph.add("synth", "synthesizer", radius="380 um", width="130 um").add("sensor", "camera", size=400, pitch="3.2 um")
    graph.add("restorer", "restorer", subtract="half_max", inner="100 um", outer="635 um")
    run = capture_outputs(graph.connect("pairs -> synth -> sensor -> restorer"), {}, "sensor.out", "restorer.image")
    sensor = run.specs["sensor.out"].meta
    images = [*(run.frames["sensor.out"] - sensor["black_level"]), run.frames["restorer.image"][2]]
    names = ["Pair $p = 1$", "Pair $p = 2$", "Both pairs", "Restored"]
    with saved_figure(stem, FIGURE_WIDTH, 2.05) as figure:
        panels = figure.subplots(1, 4, sharey=True)
        for axes, letter, name, image in zip(panels, "abcd", names, images, strict=True):
            shown = show_image(axes, image / sensor["gain"], sensor["pitch"], cmap="RdBu_r", vmin=-2, vmax=2)
            set_panel_title(axes, letter, name)
            axes.label_outer()
        figure.colorbar(shown, cax=panels[-1].inset_axes((1.06, 0, 0.06, 1)), label="Intensity / $A_p$")


def draw_message_frame(stem: Path, link: str, noises: tuple[str, str], seed: int) -> None:
    """Draw Figure 2 or 3 as `stem`.png and .pdf: a camera frame, and its profile and spectrum at two noise levels."""
    profile = "restorer.out" if link == "pv" else "noisy.out"
    outputs = "sensor.out", profile, "mapper.out", "demux.out"
    graph = paper_flowgraph(link, seed).set("bits.text", MESSAGE).set("frames", 1)
    graph.add("text", "text_sink").connect("slicer -> text")
    runs = [capture_outputs(graph, {"noise": noise}, *outputs) for noise in noises]
    with saved_figure(stem, FIGURE_WIDTH, 6.9) as figure:
        figure.suptitle(f"{LINKS[link]}: “{MESSAGE}” on 128 modes, 2-PAM ±0.5")
        rows = figure.add_gridspec(2, 1, height_ratios=(1, 1.5))
        top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
        _plot_camera_frame(top.subplots(1, 2, width_ratios=(1, 1.25)), runs[0], figure)
        panels = bottom.subplots(2, 2, sharex="row", sharey="row")
        for (above, below), letter, noise, run in zip(panels.T, "bc", noises, runs, strict=True):
            _plot_profile(above, run, profile)
            set_panel_title(above, letter, f"Restored profile, {noise} noise")
            _plot_spectrum(below, run)
            errors, text = run.results["ber"]["errors"], label_text(run.results["text"]["text"].replace("\ufffd", "?"))
            set_panel_title(below, f"{letter}1", f"Fourier transform: {errors} of 128 bits wrong\nreceived “{text}”")
        samples = runs[0].frames[profile].shape[1]
        fit = (
            f"the scan reads {samples:,} nearest pixels"
            if link == "pv"
            else f"the noise is on {samples:,} samples of the profile"
        )
        figure.supxlabel(f"Fitted to the published error rates: {fit}.", size=8, color="0.3")
        for axes in panels[:, 1]:
            axes.set_ylabel("")
        panels[1, 0].legend(
            loc="upper center", ncols=4, borderaxespad=0, columnspacing=0.8, handletextpad=0.3, handlelength=1.2
        )


def _plot_camera_frame(panels: list[Axes], run: CapturedRun, figure: Figure) -> None:
    sensor, radius = run.specs["sensor.out"].meta, 1e6 * run.specs["restorer.out"].meta[APERTURE_KEY]["outer"]
    counts = run.frames["sensor.out"][0] - sensor["black_level"]
    for axes in panels:
        shown = show_image(axes, counts, sensor["pitch"], cmap="inferno", vmin=0)
        axes.add_patch(Circle((0, 0), radius, fill=False, color="#58b4ff", linestyle=(0, (4, 6)), linewidth=1))
    panels[0].set(xticks=[-500, 0, 500], yticks=[-500, 0, 500])
    set_panel_title(panels[0], "a", "Camera frame: 1 µm pixels, 12 bits")
    panels[1].set(xlim=(420, 600), ylim=(-40, 120), title=f"Detail; the dashed circle has r = {radius:.0f} µm")
    panels[0].indicate_inset((420, -40, 180, 160), edgecolor="white", alpha=1, linewidth=0.6)
    figure.colorbar(shown, cax=panels[1].inset_axes((1.04, 0, 0.04, 1)), label="Counts above black")


def _plot_profile(axes: Axes, run: CapturedRun, output: str) -> None:
    profile = run.frames[output][0]
    axes.plot(np.linspace(0, 360, len(profile), endpoint=False), profile, color=BLUE, linewidth=0.4)
    axes.set(xlabel="Azimuth φ (degrees)", ylabel="Counts", xticks=range(0, 361, 90))
    axes.margins(x=0.01)


def _plot_spectrum(axes: Axes, run: CapturedRun) -> None:
    sent, received = run.frames["mapper.out"][0], np.abs(run.frames["demux.out"][0])
    modes, wrong = np.arange(1, len(sent) + 1), (sent > 1) != (received > 1)
    axes.vlines(modes, 0, received, color="0.82", linewidth=0.6)
    axes.plot(modes[sent > 1], received[sent > 1], "o", color=BLUE, markersize=2.2, label="sent 1")
    axes.plot(modes[sent < 1], received[sent < 1], "s", color="0.25", markersize=2, label="sent 0")
    axes.plot(modes[wrong], received[wrong], "o", color=RED, mfc="none", markersize=6, label="wrong")
    axes.axhline(1, color="black", linestyle="--", linewidth=0.7, label="threshold")
    axes.set(xlabel="Pair mode $p$", ylabel="Amplitude $A_p$", xticks=[1, 32, 64, 96, 128], ylim=(0, 2.7))
    axes.margins(x=0.015)
