"""The bit error rates that the paper's text gives, at 128 modes, and ours beside them."""

from dataclasses import dataclass
from typing import NamedTuple

from oamflow.studies.paper.experiments import Experiments
from oamflow.studies.sweep.summary import Summary


class Published(NamedTuple):
    """A BER in percent, where one parameter has this value and the others are 2-PAM, ±0.5 and 2% noise."""

    link: str
    parameter: str
    value: float
    percent: float

    @property
    def condition(self) -> str:
        at = {"order": 2, "range": 0.5, "noise": 0.02} | {self.parameter: self.value}
        return f"{at['order']}-PAM ±{at['range']}, {at['noise']:.0%} noise"

    @property
    def tolerance(self) -> tuple[float, float]:
        """What counts as agreement."""
        return {0: (0, 0.1), 0.7: (0.4, 1.3)}.get(self.percent, (self.percent - 2.5, self.percent + 2.5))


PUBLISHED = [
    Published("pv", "noise", 0.02, 0.7),
    Published("pv", "noise", 0.05, 18),
    Published("pv", "range", 0.1, 32),
    Published("pv", "range", 0.8, 0),
    Published("pv", "order", 4, 21),
    Published("pv", "order", 8, 33),
    Published("radial", "noise", 0.02, 0),
    Published("radial", "noise", 0.05, 8.9),
    Published("radial", "range", 0.1, 22),
    Published("radial", "range", 0.8, 0),
]


@dataclass(frozen=True)
class Comparison:
    published: Published
    fitted: Summary
    default: Summary

    @property
    def agrees(self) -> bool:
        low, high = self.published.tolerance
        return self.fitted.mean is not None and low <= 100 * self.fitted.mean < high


def compare(experiments: Experiments) -> list[Comparison]:
    return [
        Comparison(
            each, *(experiments.at(f"{kind}-{each.link}-{each.parameter}", each.value) for kind in ("table", "default"))
        )
        for each in PUBLISHED
    ]
