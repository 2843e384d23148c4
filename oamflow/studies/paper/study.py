"""Run the experiments, draw the figures, and write the comparison."""

from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import oamflow
from oamflow.core.errors import FlowgraphError
from oamflow.studies.paper import ber_figures, claims, frame_figures
from oamflow.studies.paper.claims import Claim
from oamflow.studies.paper.experiments import Effort, Experiments
from oamflow.studies.paper.published import Comparison, compare
from oamflow.studies.sweep.files import holds_files, write_json
from oamflow.studies.sweep.schedule import Progress, run_sweeps

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Findings:
    effort: Effort
    seed: int
    figures: list[str]
    table: list[Comparison]
    claims: list[Claim]
    failures: list[str]

    def document(self) -> dict[str, Any]:
        """As paper.json has it. Rates are ratios, not percentages."""
        return {
            "format": "oamflow paper",
            "version": FORMAT_VERSION,
            "oamflow": oamflow.__version__,
            "status": "failed" if self.failures else "ok",
            "quick": self.effort.name == "quick",
            "seed": self.seed,
            "figures": self.figures,
            "table": [
                {
                    "flowgraph": f"paper_{row.published.link}",
                    "condition": row.published.condition,
                    "published": round(row.published.percent / 100, 4),
                    "agrees": row.agrees,
                    "fitted": asdict(row.fitted),
                    "default": asdict(row.default),
                }
                for row in self.table
            ],
            "claims": [claim._asdict() for claim in self.claims],
            "failures": self.failures,
        }


def reproduce(
    figures: Collection[int], effort: Effort, seed: int, folder: Path, jobs: int | None, progress: Progress
) -> Findings:
    """The table and the claims about the method come with Figure 4, and those about the channel with Figure 5."""
    _claim_folder(folder)
    experiments = Experiments(figures, effort, seed, folder / "sweeps")
    painters: dict[int, Callable[[Path], None]] = {
        1: frame_figures.pair_states,
        2: lambda stem: frame_figures.message_frame(stem, "pv", ("0%", "2%"), seed),
        3: lambda stem: frame_figures.message_frame(stem, "radial", ("2%", "5%"), seed),
        4: lambda stem: ber_figures.operating_limits(stem, experiments),
        5: lambda stem: ber_figures.turbulence_and_speckle(stem, experiments),
    }
    for number in sorted({1, 2, 3} & set(figures)):
        painters[number](folder / f"figure{number}")
    if experiments.sweeps:
        run_sweeps(list(experiments.sweeps.values()), progress, jobs, family=experiments.family)
    for number in sorted({4, 5} & set(figures)):
        painters[number](folder / f"figure{number}")
    failures = [
        f"{name} at {point.settings}: {point.problem[1]}"
        for name, sweep in experiments.sweeps.items()
        for point in sweep.points
        if point.problem and sweep.status(point) == "failed"
    ]
    checks = {4: claims.of_the_method, 5: claims.of_the_channel} if not failures else {}
    findings = Findings(
        effort,
        seed,
        [f"figure{number}.png" for number in sorted(figures)],
        compare(experiments) if 4 in figures else [],
        [claim for number, check in checks.items() if number in figures for claim in check(experiments)],
        failures,
    )
    write_json(folder / "paper.json", findings.document())
    return findings


def _claim_folder(folder: Path) -> None:
    """Someone's own figure1.pdf must not be overwritten, so the folder is new or bears our mark."""
    mark = folder / "sweeps" / ".oamflow"
    try:
        if not mark.exists() and holds_files(folder):
            raise FlowgraphError("holds other files; give a new --output", str(folder))
        mark.parent.mkdir(parents=True, exist_ok=True)
        mark.touch()
    except OSError as error:
        raise FlowgraphError(f"cannot be the output folder: {error.strerror}", str(folder)) from None
