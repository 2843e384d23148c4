"""A sweep's results as tidy CSV, and as JSON with all that is needed to repeat them."""

from dataclasses import asdict, astuple, fields
from typing import Any

import oamflow
from oamflow.graph.export import export
from oamflow.graph.plan import outline
from oamflow.studies.sweep.design import Point, Sweep
from oamflow.studies.sweep.files import write_csv, write_json
from oamflow.studies.sweep.summary import CONFIDENCE, Summary, summarize

FORMAT_VERSION = 1


def write(sweep: Sweep) -> None:
    write_csv(
        sweep.folder / "points.csv",
        _header(sweep, ["measure", *(field.name for field in fields(Summary))]),
        (
            [*values_at(sweep, point).values(), sweep.measure, *astuple(summarize(sweep, point))]
            for point in sweep.points
        ),
    )
    trials = [(point, trial) for point in sweep.points for trial in point.counted]
    measures = list(dict.fromkeys(name for _, trial in trials for name in trial.measures))
    write_csv(
        sweep.folder / "trials.csv",
        _header(sweep, ["trial", "trial_seed", *measures]),
        (
            [*values_at(sweep, point).values(), trial.number, trial.seed, *map(trial.measures.get, measures)]
            for point, trial in trials
        ),
    )
    write_json(sweep.folder / "sweep.json", document(sweep))


def values_at(sweep: Sweep, point: Point) -> dict[str, int | float | str]:
    return {axis.name: axis.values[i] for axis, i in zip(sweep.axes, point.index, strict=True)}


def document(sweep: Sweep) -> dict[str, Any]:
    statuses = {sweep.status(point) for point in sweep.points}
    seeds = {point.seed for point in sweep.points if point.fingerprint}
    return {
        "format": "oamflow sweep",
        "version": FORMAT_VERSION,
        "oamflow": oamflow.__version__,
        "status": "interrupted" if "unfinished" in statuses else "failed" if "failed" in statuses else "ok",
        "flowgraph": sweep.name,
        "set": sweep.settings,
        "seed": seeds.pop() if len(seeds) == 1 else None,
        "axes": {axis.name: axis.values for axis in sweep.axes},
        "trials": sweep.trials,
        "target_errors": sweep.target,
        "measure": sweep.measure,
        "confidence": CONFIDENCE,
        "points": [_point(sweep, point) for point in sweep.points],
    }


def _point(sweep: Sweep, point: Point) -> dict[str, Any]:
    resolved = export(outline(sweep.graph_at(point.settings)), defaults=True) if point.fingerprint else None
    runs = [asdict(trial) for trial in point.counted]
    return {"values": values_at(sweep, point), **asdict(summarize(sweep, point)), "runs": runs, "resolved": resolved}


def _header(sweep: Sweep, columns: list[str]) -> list[str]:
    """An axis whose name another column has is marked as a parameter."""
    return [*("params." * (axis.name in columns) + axis.name for axis in sweep.axes), *columns]
