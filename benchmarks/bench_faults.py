"""The most modes that survive each fault of the simulated bench, alone and together. It takes ten minutes or so.

The link is `one_laser` with 2% noise and random 2-PAM. Fewer and fewer modes are sent, until the BER is within 1e-3.
"""

import logging
from typing import Any

import numpy as np
from timing import heading, row

import oamflow

MODES, FRAMES, BER = (200, 160, 128, 96, 64, 48, 32, 16), 96, 1e-3
FAULTS: dict[str, dict[str, Any]] = {
    "None": {},
    "6 bits": {"panel_bits": 6},
    "4 bits": {"panel_bits": 4},
    "2π at level 300, and a gamma of 1.3, with no look-up table": {"two_pi": 300, "gamma": 1.3},
    "Crosstalk of 0.4 px": {"crosstalk": 0.4},
    "Crosstalk of 1 px": {"crosstalk": 1},
    "30% unmodulated": {"unmodulated": 0.3},
    "A waist of 5 mm, not allowed for": {"illumination": "5 mm"},
    "That, 1 mm off centre": {"illumination": "5 mm", "illumination_offset": ["1 mm", 0]},
    "An iris of 3/4 of its radius": {"iris": "0.99 mm"},
    "Astigmatism of 0.05 waves": {"astigmatism": 0.05},
    "Astigmatism of 0.2 waves": {"astigmatism": 0.2},
    "Coma of 0.03 waves": {"coma": 0.03},
    "Coma of 0.2 waves": {"coma": 0.2},
    "Spherical aberration of 0.03 waves": {"spherical": 0.03},
    "Spherical aberration of 0.2 waves": {"spherical": 0.2},
    "Defocus of 0.3 mm": {"defocus": "0.3 mm"},
    "Defocus of 3 mm": {"defocus": "3 mm"},
    "A mirror, and a camera turned and off centre": {"mirror": True, "rotation": "7 deg", "offset": ["180 um", 0]},
}


def measure(name: str, graph: oamflow.Flowgraph) -> None:
    graph.remove("text").add("snr", "snr_sink").connect("equalizer -> snr").connect("mapper -> snr.reference")
    for modes in MODES:
        results = oamflow.run(graph.replace("bits", "bit_source", modes=modes, frames=FRAMES)).results
        if results["ber"]["ber"] <= BER:
            row(name, str(modes), f"{np.median(results['snr']['snr_db_by_mode']):.0f}")
            return
    row(name, f"Under {MODES[-1]}", "")


def link(**faults: Any) -> oamflow.Flowgraph:
    graph = oamflow.load("one_laser").set("holograms.illumination", None)
    return graph.replace("bench", "simulated_bench", **{"noise": "2%", "exposure": 1.4} | faults)


if __name__ == "__main__":
    logging.getLogger("oamflow").setLevel(logging.ERROR)  # The links that fail say so at length.
    heading("Fault", "Most modes", "Their median SNR, dB")
    for name, faults in FAULTS.items():
        measure(name, link(**faults))
    measure("Those of `one_laser`, together", oamflow.load("one_laser"))
    measure("Micromirrors, with no fault", link(exposure=9).set("holograms.binary", True))
