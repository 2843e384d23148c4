import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.fft

from oamflow import Batch, Port, Sink, Spec, hook
from oamflow.dsp.calibration.alignment import Alignment, measure_image, measure_ring
from oamflow.optics.beams.ring_layout import RingLayout

_SMALLEST_SIDE = 8
_FEWEST_MODES_SHOWN = 16
_FIGURES = ("radius", "ellipticity", "orientation", "strongest", "visibility", "odd_power", "warnings")


class AlignmentSink(Sink):
    """Measure the beam in the newest frame, from that frame alone. These are the live view's readouts.

    Its result is for the last `frame`: the beam's `center` and `radius` in pixels, its `ellipticity` and
    `orientation`, the `strongest` pair and its `visibility`, the odd harmonics' share of the fringes' power as
    `odd_power`, and any `warnings`. A figure that the frame cannot give is null.
    """

    inputs = (Port("in", "image|ring"),)

    def configure(self, spec: Spec) -> None:
        meta, self._spec = spec.meta, spec
        if spec.dtype.kind not in "iuf":
            raise ValueError(f"counts should be real numbers, not {spec.dtype}")
        if spec.kind == "image" and (len(spec.shape) != 2 or min(spec.shape) < _SMALLEST_SIDE):
            raise ValueError(f"an image has two axes of at least {_SMALLEST_SIDE} pixels, not {spec}")
        full = math.isclose(meta.get("arc", math.tau), math.tau, rel_tol=1e-5) and "angles" not in meta
        if spec.kind == "ring" and not (full and len(spec.shape) == 1):
            raise ValueError("the detectors should be spread evenly round one whole circle")

    def open(self) -> None:
        self._found: Alignment | None = None

    def process(self, batch: Batch) -> None:
        meta, self._frame = self._spec.meta, int(batch.seq[-1])
        if self._spec.kind == "ring":
            self._found = measure_ring(batch.data[-1] - float(meta.get("black_level", 0)))
        else:
            self._found = measure_image(batch.data[-1], meta.get("beam", {}).get("type"), RingLayout.from_meta(meta))
        for warning in self._found.warnings:
            self.context.warn(warning)

    def result(self) -> dict[str, Any]:
        if not (found := self._found):
            return {}
        center = None if found.center is None else [found.center.real, found.center.imag]
        return {"frame": self._frame, "center": center} | {name: getattr(found, name) for name in _FIGURES}

    @staticmethod
    def summary(result: Mapping[str, Any]) -> str:
        forms = {
            "center": "at ({0[0]:.2f}, {0[1]:.2f})",
            "ellipticity": "{:.1%} oval",
            "visibility": "visibility {:.2f}",
            "odd_power": "{:.1%} in odd harmonics",
        }
        known = [form.format(result[name]) for name, form in forms.items() if result.get(name) is not None]
        return ", ".join(known) or "no beam"

    @hook
    def preview(self, batch: Batch) -> dict[str, Any]:
        """The result, with the `visibilities` by pair and the `profile` by azimuth, up to the finest fringes seen."""
        assert self._found
        if not len(self._found.visibilities):
            return self.result()
        pairs = self._found.powers[2::2]
        finest = int(np.flatnonzero(pairs > 0.01 * pairs.max()).max(initial=0)) + 1
        harmonics = self._found.harmonics[: 2 * max(_FEWEST_MODES_SHOWN, math.ceil(1.2 * finest)) + 1]
        profile = scipy.fft.irfft(harmonics, max(512, 4 * len(harmonics)), norm="forward")
        return self.result() | {"visibilities": self._found.visibilities[: len(harmonics) // 2], "profile": profile}
