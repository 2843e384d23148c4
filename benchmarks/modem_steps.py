"""What each step from the paper's link to `dense_rings` gains, on the reference camera at 2% noise.

An argument N leaves out the first N steps.
"""

import bisect
import sys
from typing import Any, NamedTuple

import numpy as np
from timing import heading, row

import oamflow

BER, BITS, STEP = 1e-3, 200_000, 8


class Link(NamedTuple):
    restorer: dict[str, Any] | None = None  # None for the matched filter.
    phases: str = "matched"
    mapper: str = "pam_mapper"
    levels: str = "centered"
    decider: str = "slicer"
    layout: dict[str, Any] | None = None  # For a precoder, the synthesizer's harmonics and rings.
    most_modes: int = 752


SCAN = {"method": "scan", "interpolation": "nearest", "samples": 1280, "samples_per_mode": 10}
QAM = Link(phases="quadratic", mapper="qam_mapper", decider="demapper")
RINGS = {"harmonics": "all", "rings": 13, "radius": 560e-6, "width": 12e-6}
STEPS = {
    ("The paper: 1,280 pixels on one circle", ""): Link(SCAN),
    ("Every pixel on that circle", "More pixels"): Link({"method": "scan"}),
    ("The ring's whole width, by radial integration", "More pixels"): Link({}),
    ("Those pixels weighted: `matched_filter`", "Receiver"): Link(),
    ("Phases that lower the peak: `quadratic`", "Signal"): Link(phases="quadratic"),
    ("Levels from zero: `zero_to_one`", "Signal"): Link(phases="quadratic", levels="zero_to_one"),
    ("Known phases: `demapper`", "Receiver"): Link(phases="quadratic", levels="zero_to_one", decider="demapper"),
    ("Data in the phases: `qam_mapper`", "Signal"): QAM,
    ("One laser, with an `offset` of 3.5", "Signal"): QAM._replace(layout={}),
    ("The odd harmonics too", "More modes"): QAM._replace(layout={"harmonics": "all"}, most_modes=1504),
    ("13 rings, each 12 µm wide", "More pixels"): QAM._replace(layout=RINGS, most_modes=12_720),
}


def simulate(link: Link, modes: int, order: int) -> dict[str, Any]:
    frames = -(-BITS // (modes * (order.bit_length() - 1)))
    graph = oamflow.Flowgraph(seed=1).add("bits", "bit_source", modes=modes, order=order, frames=frames)
    graph.add("mapper", link.mapper, order=order, **({"levels": link.levels} if link.mapper == "pam_mapper" else {}))
    graph.add("synth", "synthesizer", phases=link.phases, **link.layout or {}).add("sensor", "camera", noise=0.02)
    if link.layout is None:
        graph.connect("synth -> sensor")
    else:
        graph.add("precoder", "precoder", offset=3.5).connect("synth -> precoder -> sensor")
    if link.restorer is None:
        graph.add("pairs", "matched_filter").connect("sensor -> pairs")
    else:
        graph.add("restorer", "restorer", **link.restorer).add("pairs", "demux").connect("sensor -> restorer -> pairs")
    graph.add("decider", link.decider).add("ber", "ber_sink").add("snr", "snr_sink")
    graph.connect("bits -> mapper -> synth").connect("pairs -> decider -> ber").connect("pairs -> snr")
    return oamflow.run(graph.connect("bits -> ber.reference").connect("mapper -> snr.reference")).results


def most_bits(link: Link) -> tuple[int, str]:
    """Over the orders, the most modes, in eights, that keep within the BER."""
    best, limit = (0, ""), link.most_modes
    orders = (2, 4, 8) if link.mapper == "pam_mapper" else (4, 16, 64) if link.layout is None else (64, 128, 256)
    for order in orders:
        depth = order.bit_length() - 1
        counts = range(best[0] // depth // STEP * STEP + STEP if best[0] else 64, limit + 1, STEP)
        if passed := bisect.bisect(counts, False, key=lambda n: simulate(link, n, order)["ber"]["ber"] > BER):
            limit = counts[passed - 1]
            best = limit * depth, f"{order}-{link.mapper[:3].upper()} on {limit:,} modes"
    return best


if __name__ == "__main__":
    heading("Step", "Kind", "SNR of 128 modes, dB", "Gain, dB", "Most bits a frame", "As")
    before = np.nan
    for (name, kind), link in list(STEPS.items())[int(sys.argv[1]) if len(sys.argv) > 1 else 0 :]:
        snr = simulate(link, 128, 2 if link.mapper == "pam_mapper" else 4)["snr"]["snr_db"]
        bits, how = most_bits(link)
        row(name, kind, f"{snr:.1f}", "" if np.isnan(before) else f"{snr - before:+.1f}", f"{bits:,}", how)
        before = snr
