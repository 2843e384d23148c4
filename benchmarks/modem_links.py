"""The shipped links at full size, over several seeds."""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from timing import heading, on_this_machine, row, span

import oamflow

SEEDS = range(1, 1 + (int(sys.argv[1]) if len(sys.argv) > 1 else 3))


def dense(name: str) -> None:
    reports = [oamflow.run(oamflow.load(name, seed=seed)) for seed in SEEDS]
    bits, bers = reports[0].results["ber"]["bits"], [report.results["ber"]["ber"] for report in reports]
    row(
        f"`{name}`",
        f"{bits // reports[0].blocks['sensor']['frames']:,} bits a frame; BER {span(bers, '.1e')}",
        f"{bits:,}",
    )


def equalized(name: str, **pattern: Any) -> None:
    results = [oamflow.run(oamflow.load("equalize", frames=7813, seed=seed, **pattern)).results for seed in SEEDS]
    errors, paper = [each["ber"]["errors"] for each in results], [each["paper"]["ber"] for each in results]
    row(
        name,
        f"{span(errors, ',')} errors; the paper's receiver has a BER of {span(paper, '.2f')}",
        f"{results[0]['ber']['bits']:,}",
    )


def send_file(folder: Path) -> None:
    (sent := folder / "sent").write_bytes(np.random.default_rng(0).bytes(10**6))
    reports = [
        oamflow.run(oamflow.load("send_file", input=sent, output=folder / str(seed), seed=seed)) for seed in SEEDS
    ]
    intact = sum((folder / str(seed)).read_bytes() == sent.read_bytes() for seed in SEEDS)
    restored, seconds = [each.results["file"]["restored_rows"] for each in reports], [each.seconds for each in reports]
    outcome = f"{intact} of {len(SEEDS)} intact; {span(restored, ',')} lost rows restored; {span(seconds, '.0f')} s"
    row("`send_file`, 1 MB", outcome, "8,000,000")


if __name__ == "__main__":
    with on_this_machine(), tempfile.TemporaryDirectory() as folder:
        heading("Link", f"Over {len(SEEDS)} seeds", "Bits in each")
        dense("dense_pam")
        dense("dense_qam")
        equalized("`equalize`, speckle of contrast 0.30", contrast=0.3)
        equalized("`equalize`, a screen of Strehl 0.8", contrast=0, strehl=0.8)
        send_file(Path(folder))
