"""Test the statements that the paper makes in words. Each test could fail."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oamflow.core.stream import Array
from oamflow.studies.paper.capture import capture_outputs
from oamflow.studies.paper.experiments import DEFAULT_RECEIVER, LINKS, Experiments, paper_flowgraph

_MAX_AMPLITUDE_ERROR = 0.01  # The PAM levels are 1 apart.
_ROBUST_BER = 0.02  # A link counts as robust below this BER.


class Claim(NamedTuple):
    """One of the paper's statements, whether our runs bear it out, and what they measured."""

    statement: str
    holds: bool
    finding: str


def check_method_claims(experiments: Experiments) -> Iterator[Claim]:
    """Test the claims that go with Figures 1 to 4. The sweeps of Figure 4 must have finished."""
    jitter = {"noise": "0", "frames": "4", "channel.phase_jitter": "360 deg", **DEFAULT_RECEIVER}
    worst = max(float(np.abs(_amplitude_errors(link, experiments.seed, **jitter)).max()) for link in LINKS)
    finding = f"with random phases in each frame, both beams' amplitudes are within {worst:.4f} of those sent"
    yield Claim("A phase error leaves the amplitudes unchanged", worst < _MAX_AMPLITUDE_ERROR, finding)

    sweep = experiments.sweeps["table-pv-noise"]
    frame_error_rate = np.mean([trial.measures["ber.fer"] or 0 for trial in sweep.points[0].counted])
    yield Claim(
        "The scan decodes 128 modes at 2% noise without error",
        bool(frame_error_rate == 0),
        f"{frame_error_rate:.0%} of frames have an error",
    )

    grids = [experiments.ber_grid(f"figure4-{link}-noise")[0] for link in LINKS]
    rising = all(_rises(grid.mean(axis=axis)) for grid in grids for axis in (0, 1))
    ends = _percent_list(grids[0].mean(axis=0)[[0, -1]], " to ")
    finding = f"averaged over modes, the scan's BER goes from {ends} with 0 to 10% noise"
    yield Claim("The BER rises with noise and with the mode count", rising, finding)

    # Bit errors are too rare to count here, so compare the amplitudes' errors.
    scan, radial = (
        np.std(_amplitude_errors(link, experiments.seed, modes="16", noise="10%", frames="25")) for link in LINKS
    )
    finding = f"the amplitudes' error has a standard deviation of {scan:.2f} against {radial:.2f}"
    yield Claim("At 16 modes and 10% noise the scan beats radial integration", bool(scan < radial), finding)

    counts = experiments.sweeps["claims-pv-limit"].axes[0].numbers
    *below, last, beyond = (experiments.summary_at("claims-pv-limit", count) for count in counts)
    rates = ", ".join(f"{_percent(each.mean)} at {count}" for each, count in zip([*below, last], counts, strict=False))
    holds = all(each.mean == 0 for each in below) and last.status == "ok" and beyond.status == "invalid"
    refusal = "is refused" if beyond.status == "invalid" else "is not refused"
    yield Claim(
        "The camera's limit is near 785 modes", holds, f"with no noise the BER is {rates}; {counts[-1]} {refusal}"
    )

    laser = experiments.summary_at("claims-pv-laser", "true").mean
    finding = f"from one laser, with no noise, the BER is {_percent(laser)}"
    yield Claim("The pairs must be mutually incoherent", (laser or 0) > _ROBUST_BER, finding)


def check_channel_claims(experiments: Experiments) -> Iterator[Claim]:
    """Test the claims that go with Figure 5, whose sweeps must have finished.

    Each BER is a mean over the mode counts, unless the finding names one count.
    """
    turbulence, speckle = (
        np.array([experiments.ber_grid(f"figure5-{link}-{name}")[0] for link in LINKS])
        for name in ("strehl", "contrast")
    )
    for statement, grids in (("as the Strehl ratio falls", turbulence), ("with speckle contrast", speckle)):
        pv, radial = grids.mean(axis=1)
        yield Claim(
            f"The BER rises {statement}",
            _rises(pv) and _rises(radial),
            f"scan {_percent_list(pv)}; radial {_percent_list(radial)}",
        )

    pv, radial = turbulence.mean(axis=(1, 2))
    finding = f"{_percent(radial)} against {_percent(pv)}"
    yield Claim("Radial integration bears turbulence better than the scan", bool(radial < pv), finding)

    few = _ber_by_mode(experiments, modes="8", strehl="0.8", frames="60", **{"turbulence.every": "1"}).mean()
    finding = f"8 modes at Strehl 0.8 have {_percent(few)} over 60 screens"
    yield Claim("A link of few modes is robust to turbulence", bool(few < _ROBUST_BER), finding)

    low, high = _ber_by_mode(experiments, strehl="0.8").reshape(4, -1).mean(axis=1)[[0, -1]]
    finding = f"of 128 at Strehl 0.8, modes 1 to 32 have {_percent(low)} and 97 to 128 have {_percent(high)}"
    yield Claim("Among many modes, the low ones are robust to turbulence", bool(low < _ROBUST_BER), finding)

    curves, counts = speckle[:, :, -1], experiments.sweeps["figure5-pv-contrast"].axes[0].texts
    peaks = [
        f"{_percent(curve.max())} with {counts[curve.argmax()]} modes ({_percent(curve[-1])} with 512)"
        for curve in curves
    ]
    finding = f"at contrast 0.30 the scan's BER peaks at {peaks[0]}; radial {peaks[1]}"
    yield Claim("Under speckle the BER rises with the mode count", all(map(_rises, curves)), finding)

    errors = [_ber_by_mode(experiments, contrast="0.3", **{"speckle.grain": grain}) for grain in ("120 um", "30 um")]
    coarse, fine = (int(np.flatnonzero(each > 0.25).max(initial=-1)) + 1 for each in errors)
    finding = f"of 128, the BER is over 25% up to mode {coarse} for a grain of 120 µm, and {fine} for 30 µm"
    yield Claim("A finer grain reaches higher modes", coarse < fine, finding)


def _amplitude_errors(link: str, seed: int, **settings: str) -> Array:
    """Run a link, and return the received amplitudes minus those that were sent, as [frame, mode]."""
    frames = capture_outputs(paper_flowgraph(link, seed), settings, "mapper.out", "demux.out").frames
    return np.asarray(np.abs(frames["demux.out"]) - frames["mapper.out"])


def _ber_by_mode(experiments: Experiments, **settings: str) -> Array:
    """Run the perfect vortex link with no noise, and return the BER of each mode."""
    frames = experiments.effort.figure_5.trials * 10 + 10
    result = capture_outputs(
        paper_flowgraph("pv", experiments.seed), {"noise": "0", "frames": str(frames), **settings}
    ).results["ber"]
    return np.asarray(np.divide(result["errors_by_mode"], result["frames"]))


def _rises(values: Array) -> bool:
    """Tell whether values rise from first to last. Dips under a tenth of that rise are put down to chance."""
    rise = values[-1] - values[0]
    return bool(rise > 0 and np.diff(values).min() > -rise / 10)


def _percent(ratio: float | None) -> str:
    return "unknown" if ratio is None else f"{100 * ratio:.2g}%"


def _percent_list(ratios: Array, separator: str = ", ") -> str:
    return separator.join(map(_percent, ratios))
