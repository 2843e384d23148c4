"""Summarise a point's trials as a mean, a standard deviation and a confidence interval."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from scipy.special import stdtrit

from oamflow.dsp.modem.error_counts import confidence_interval
from oamflow.studies.sweep.design import Point, Sweep

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Summary:
    """The statistics of one point: a row of points.csv. What is not known, such as one trial's spread, is None."""

    status: str
    trials: int
    mean: float | None = None
    std: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    errors: int | None = None
    bits: int | None = None
    message: str = ""


def summarize(sweep: Sweep, point: Point) -> Summary:
    """Return a point's statistics. A failed point has none, since its surviving trials are not a fair sample."""
    status, trials = sweep.status(point), point.counted
    if point.problem and status != "ok":
        return Summary(status, len(trials), message=point.problem[1])
    message = "; ".join(dict.fromkeys(warning for trial in trials for warning in trial.warnings))
    values = [value for trial in trials if (value := trial.measures.get(str(sweep.measure))) is not None]
    if not values:
        return Summary(status, len(trials), message=message)
    std, interval = (statistics.stdev(values), student_interval(values)) if len(values) > 1 else (None, [])
    errors = bits = None
    if str(sweep.measure).endswith(".ber") and any(sweep.count(trial, "bits") for trial in trials):
        errors, bits = (int(sum(sweep.count(trial, what) or 0 for trial in trials)) for what in ("errors", "bits"))
        # Student's allows for errors that come in bursts, and Clopper and Pearson's for trials that have few or none.
        interval = [min(max(end, 0.0), 1.0) for end in interval] + confidence_interval(errors, bits, CONFIDENCE)
    low, high = min(interval, default=None), max(interval, default=None)
    return Summary(status, len(trials), statistics.fmean(values), std, low, high, errors, bits, message)


def student_interval(values: Sequence[float]) -> list[float]:
    """Return Student's confidence interval [low, high] for the mean of independent values.

    >>> [round(end, 2) for end in student_interval([1, 2, 3])]
    [-0.48, 4.48]
    """
    half = stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2) * statistics.stdev(values) / math.sqrt(len(values))
    return [statistics.fmean(values) + sign * float(half) for sign in (-1, 1)]
