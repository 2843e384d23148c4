"""A sweep's results as tables to read, as CSV, and as JSON with all that is needed to repeat them."""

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
    """Write points.csv, trials.csv and sweep.json, if the sweep has a folder."""
    if not sweep.folder:
        return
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
    """Return a point's value on each axis."""
    return {axis.name: axis.values[i] for axis, i in zip(sweep.axes, point.index, strict=True)}


def summary_rows(sweep: Sweep) -> list[list[str]]:
    """Return headings and a row of text for each point, for a terminal or a notebook. The last cell is a remark."""

    def number(value: float | None) -> str:
        return "" if value is None else f"{value:.3g}" if abs(value) < 1000 else f"{value:,.0f}"

    statistics = ["trials", sweep.measure or "mean", "std", f"{CONFIDENCE:.0%} interval"]
    rows = [[*(axis.name for axis in sweep.axes), *statistics, ""]]
    for point in sweep.points:
        each = summarize(sweep, point)
        interval = "" if each.ci_low is None else f"{number(each.ci_low)} to {number(each.ci_high)}"
        remark = ": ".join(filter(None, [each.status * (each.status != "ok"), each.message]))
        rows.append([*point.settings.values(), str(each.trials), number(each.mean), number(each.std), interval, remark])
    return rows


def document(sweep: Sweep) -> dict[str, Any]:
    """Return the content of sweep.json."""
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
    """Return the axes' names and then `columns`. An axis that shares a column's name gets "params." before it."""
    return [*("params." * (axis.name in columns) + axis.name for axis in sweep.axes), *columns]
