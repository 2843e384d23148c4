"""Run the paper's experiments, draw its figures, and write paper.json."""

from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import oamflow
from oamflow.core.errors import FlowgraphError
from oamflow.studies.paper import ber_figures, claims, frame_figures
from oamflow.studies.paper.claims import Claim
from oamflow.studies.paper.experiments import Effort, Experiments
from oamflow.studies.paper.published import BerComparison, compare_with_published
from oamflow.studies.sweep.files import holds_files, write_json
from oamflow.studies.sweep.schedule import Progress, run_sweeps

FORMAT_VERSION = 1


@dataclass(frozen=True)
class PaperResults:
    """What a reproduction produced: the figures' file names, the table, the claims and any failed points."""

    effort: Effort
    seed: int
    figures: list[str]
    table: list[BerComparison]
    claims: list[Claim]
    failures: list[str]

    def document(self) -> dict[str, Any]:
        """Return the contents of paper.json. Error rates are ratios, not percentages."""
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
) -> PaperResults:
    """Draw the numbered figures into `folder`, running or resuming the sweeps that they need.

    Figure 4 also produces the table and the claims about the method, and Figure 5 the claims about the channel.
    """
    _prepare_folder(folder)
    experiments = Experiments(figures, effort, seed, folder / "sweeps")
    draw_figure: dict[int, Callable[[Path], None]] = {
        1: frame_figures.draw_pair_states,
        2: lambda stem: frame_figures.draw_message_frame(stem, "pv", ("0%", "2%"), seed),
        3: lambda stem: frame_figures.draw_message_frame(stem, "radial", ("2%", "5%"), seed),
        4: lambda stem: ber_figures.draw_operating_limits(stem, experiments),
        5: lambda stem: ber_figures.draw_turbulence_and_speckle(stem, experiments),
    }
    for number in sorted({1, 2, 3} & set(figures)):
        draw_figure[number](folder / f"figure{number}")
    if experiments.sweeps:
        run_sweeps(list(experiments.sweeps.values()), progress, jobs, family=experiments.family)
    for number in sorted({4, 5} & set(figures)):
        draw_figure[number](folder / f"figure{number}")
    failures = [
        f"{name} at {point.settings}: {point.problem[1]}"
        for name, sweep in experiments.sweeps.items()
        for point in sweep.points
        if point.problem and sweep.status(point) == "failed"
    ]
    checks = {4: claims.check_method_claims, 5: claims.check_channel_claims} if not failures else {}
    results = PaperResults(
        effort,
        seed,
        [f"figure{number}.png" for number in sorted(figures)],
        compare_with_published(experiments) if 4 in figures else [],
        [claim for number, check in checks.items() if number in figures for claim in check(experiments)],
        failures,
    )
    write_json(folder / "paper.json", results.document())
    return results


def _prepare_folder(folder: Path) -> None:
    """Create the output folder and mark it as oamflow's.

    A folder with other files and no marker is refused, so that a user's own figure1.pdf is never overwritten.
    """
    marker = folder / "sweeps" / ".oamflow"
    try:
        if not marker.exists() and holds_files(folder):
            raise FlowgraphError("holds other files; give a new --output", str(folder))
        marker.parent.mkdir(parents=True, exist_ok=True)
        marker.touch()
    except OSError as error:
        raise FlowgraphError(f"cannot be the output folder: {error.strerror}", str(folder)) from None
