"""Run one trial of a sweep in the calling process."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from oamflow.core.errors import FlowgraphError
from oamflow.graph.flowgraph import Flowgraph
from oamflow.graph.plan import Plan, complete, outline
from oamflow.runtime.launch import execute
from oamflow.runtime.options import Options
from oamflow.runtime.report import Interrupted, Report, RunError

# "ok" with the measures and the warnings, or else "invalid" or "failed" with a message.
Outcome: TypeAlias = tuple[str, Any]


def trial_outline(graph: Flowgraph, settings: Mapping[str, str], seed: int) -> Plan:
    """Return the plan of one trial, with all its blocks on this host and its specs still to be worked out."""
    return outline(graph._with_text_values(settings, "--over").set("seed", seed)).on_one_host()


def run_trial(make_outline: Callable[[], Plan]) -> Outcome:
    """Check and run the plan that `make_outline` returns. A mistake or a failure becomes the outcome's status."""
    try:
        report = execute(complete(make_outline()), Options(single_process=True))
    except FlowgraphError as error:
        return "invalid", str(error)
    except (RunError, Interrupted) as early:
        return "failed", early.report.error or "interrupted"
    of_blocks = [warning for warning in report.warnings if warning.partition(":")[0] in report.blocks]
    return "ok", [_measures(report), of_blocks]


def _measures(report: Report) -> dict[str, float | None]:
    numbers = {
        f"{name}.{key}": value if value is not None and math.isfinite(value) else None
        for name, result in report.results.items()
        for key, value in result.items()
        if isinstance(value, int | float | None) and not isinstance(value, bool)
    }
    return numbers | {"stream_seconds": report.stream_seconds}
