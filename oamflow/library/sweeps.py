"""`oamflow.sweep`: a flowgraph's results over a grid of its parameters."""

import copy
import json
import logging
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field

from oamflow import Flowgraph, FlowgraphError, load
from oamflow.core.errors import brief
from oamflow.core.json_text import to_json
from oamflow.core.parameters import validate
from oamflow.core.units import Duration
from oamflow.library.errors import as_flowgraph_errors, concise_errors
from oamflow.notebook import html
from oamflow.notebook.progress import notebook_progress
from oamflow.studies.sweep import tables
from oamflow.studies.sweep.axes import axis_of_values, value_as_text
from oamflow.studies.sweep.design import Sweep
from oamflow.studies.sweep.schedule import run_sweeps

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS_SHOWN = 60
_log = logging.getLogger("oamflow")


class _SweepOptions:
    """The options of `sweep`, declared as a block's parameters are, so that they are checked in the same way."""

    trials: int = Field(ge=1)
    errors: int | None = Field(ge=1)
    measure: str | None
    output: Path | None
    jobs: int | None = Field(ge=1, le=1024)
    cluster: bool
    timeout: Duration | None = Field(gt=0)


def _without_flags(message: str) -> str:
    return re.sub(r"--(over|set|errors|measure|output|timeout|cluster)\b", r"`\1`", message)


@concise_errors(_without_flags)
def sweep(
    graph: Flowgraph | str | os.PathLike[str],
    /,
    over: Mapping[str, Iterable[Any] | float | str] | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    trials: int = 10,
    errors: int | None = None,
    measure: str | None = None,
    output: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    cluster: bool = False,
    timeout: float | str | None = None,
) -> "SweepResult":
    """Run a flowgraph `trials` times at each point of a grid, on all cores, as `oamflow sweep` does.

    `graph` is a `Flowgraph`, which is left unchanged, or what `load` takes. `over` maps each param or
    "block.parameter" to its values, or to text such as "0:10%:2%". `set` gives values for every point. The other
    options are the command's. Files are written only to an `output` folder, from which the same call resumes.

    >>> curve = sweep("hello_ring", over={"noise": [0, "1%"]}, trials=2, jobs=1)
    >>> [(point["values"], point["mean"]) for point in curve.points]
    [({'noise': 0}, 0.0), ({'noise': 0.01}, 0.0)]
    """
    for option, mapping in (("over", over), ("set", set)):
        if not (mapping is None or (isinstance(mapping, Mapping) and all(isinstance(key, str) for key in mapping))):
            example = "{'noise': [0.05, 0.2]}" if option == "over" else "{'noise': 0.05}"
            raise FlowgraphError(f"`{option}` should be a dict such as {example}, not {brief(mapping)}")
    with as_flowgraph_errors():
        limits = {"trials": trials, "errors": errors, "jobs": jobs, "timeout": timeout}
        options = validate(_SweepOptions, {"measure": measure, "output": output, "cluster": cluster, **limits})
        settings = {name: value_as_text(value) for name, value in (set or {}).items()}
    name = (graph._label or "flowgraph") if isinstance(graph, Flowgraph) else os.fspath(graph)
    flowgraph = copy.copy(graph) if isinstance(graph, Flowgraph) else load(graph)
    axes = [axis_of_values(axis, values) for axis, values in (over or {}).items()]
    folder = options["output"] and options["output"].expanduser()
    study = Sweep(name, flowgraph, axes, options["trials"], folder, settings, options["errors"], measure)
    with notebook_progress("sweep", "trials") as progress:
        run_sweeps([study], progress.count, options["jobs"], options["timeout"], on_cluster=options["cluster"])
    if folder:
        from oamflow.studies.sweep import plots

        plots.save_plots(study)
    if problems := [point.problem[1] for point in study.points if point.problem and study.status(point) != "ok"]:
        first = _without_flags(problems[0])
        _log.warning("%d of %d points have no result; the first: %s", len(problems), len(study.points), first)
    return SweepResult(study)


class SweepResult:
    """The results of a sweep, which `oamflow.sweep` returns. `measure` is the "sink.field" that was averaged."""

    def __init__(self, study: Sweep) -> None:
        self._study = study
        self.measure = study.measure
        #: A dict for each point, as in sweep.json: its `values`, `status`, `mean`, `ci_low`, `ci_high` and more.
        self.points: list[dict[str, Any]] = json.loads(to_json(tables.document(study)["points"]))

    @concise_errors()
    def plot(self, kind: Literal["curves", "heatmap"] = "curves") -> "Figure":
        """Return a figure of the measure against the first axis, or a heat map of it over the first two."""
        from oamflow.studies.sweep import plots

        return plots.plot_sweep(self._study, kind)

    def __repr__(self) -> str:
        return f"<SweepResult: {self._describe()}>"

    def _repr_html_(self) -> str:
        headings, *rows = tables.summary_rows(self._study)
        shown = [[*row[:-1], _without_flags(row[-1])] for row in rows[:_MOST_ROWS_SHOWN]]
        parts = [
            html.paragraph(self._describe(), title="Sweep"),
            html.table([headings, *shown], range(len(headings) - 1)),
        ]
        more = len(rows) - len(shown)
        return html.join([*parts, html.paragraph(f"and {more:,} more")] if more else parts)

    def _describe(self) -> str:
        study, count = self._study, len(self.points)
        text = f"{self.measure or 'no measure'} of {study.name} at {count:,} point{'s' * (count != 1)}"
        text += f" of {' × '.join(axis.name for axis in study.axes)}" if study.axes else ""
        missing = sum(point["status"] != "ok" for point in self.points)
        return f"{text}, {missing:,} with no result" if missing else text
