"""The bit error rates that the paper gives for 128 modes, and their comparison with ours."""

from dataclasses import dataclass
from typing import NamedTuple

from oamflow.studies.paper.experiments import Experiments
from oamflow.studies.sweep.summary import Summary


class PublishedBer(NamedTuple):
    """One BER from the paper, in percent.

    One `parameter` has this `value`. The others keep their defaults: 2-PAM, an amplitude range of ±0.5, and 2% noise.
    """

    link: str
    parameter: str
    value: float
    percent: float

    @property
    def condition(self) -> str:
        """The settings as text, such as "2-PAM ±0.5, 2% noise"."""
        settings = {"order": 2, "range": 0.5, "noise": 0.02} | {self.parameter: self.value}
        return f"{settings['order']}-PAM ±{settings['range']}, {settings['noise']:.0%} noise"

    @property
    def tolerance(self) -> tuple[float, float]:
        """The lowest and the highest BER, in percent, that count as agreeing with the paper."""
        return {0: (0, 0.1), 0.7: (0.4, 1.3)}.get(self.percent, (self.percent - 2.5, self.percent + 2.5))


PUBLISHED = [
    PublishedBer("pv", "noise", 0.02, 0.7),
    PublishedBer("pv", "noise", 0.05, 18),
    PublishedBer("pv", "range", 0.1, 32),
    PublishedBer("pv", "range", 0.8, 0),
    PublishedBer("pv", "order", 4, 21),
    PublishedBer("pv", "order", 8, 33),
    PublishedBer("radial", "noise", 0.02, 0),
    PublishedBer("radial", "noise", 0.05, 8.9),
    PublishedBer("radial", "range", 0.1, 22),
    PublishedBer("radial", "range", 0.8, 0),
]


@dataclass(frozen=True)
class BerComparison:
    """A published BER, with ours from the fitted receiver and from the default receiver."""

    published: PublishedBer
    fitted: Summary
    default: Summary

    @property
    def agrees(self) -> bool:
        """Whether the fitted receiver's mean BER is within the tolerance of the published one."""
        low, high = self.published.tolerance
        return self.fitted.mean is not None and low <= 100 * self.fitted.mean < high


def compare_with_published(experiments: Experiments) -> list[BerComparison]:
    """Pair every published BER with the results of the finished sweeps."""
    return [
        BerComparison(
            published,
            *(
                experiments.summary_at(f"{kind}-{published.link}-{published.parameter}", published.value)
                for kind in ("table", "default")
            ),
        )
        for published in PUBLISHED
    ]
