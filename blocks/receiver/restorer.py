import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, Literal

import numpy as np
import scipy.fft

from oamflow import Array, Batch, Block, Field, Length, Port, Spec
from oamflow.core.reuse import reuse, warm_up
from oamflow.core.stream import final
from oamflow.core.units import LENGTH
from oamflow.dsp.aperture import META_KEY, Aperture
from oamflow.dsp.calibration.geometry import AIM_TAG, COUNTS_KEY, Aim
from oamflow.dsp.follow import MovingAnnulus, load_kernel
from oamflow.dsp.integrate import Annulus
from oamflow.dsp.oval import Oval
from oamflow.dsp.polar import edge_distance
from oamflow.dsp.restore import Subtract, restore
from oamflow.dsp.scan import MARGIN, CircularScan
from oamflow.optics import beams

from ..common import calibration_tags, check_counts, room_for, shown_ring, width

_SAMPLES_A_MODE = 12  # Enough that the spline's own aliases stay negligible.
_USUAL = {"method": "integrate", "subtract": "mean", "interpolation": "cubic"}


class Restorer(Block):
    """Restore orthogonality: subtract an offset at each radius, and give the profile round the ring.

    An image is integrated along the radius or scanned along one circle. Ring frames are taken as they
    come, and only `subtract` applies to them. The profile is in counts, with sample 0 at azimuth 0.

    Behind a `calibration`, each image is integrated about the centre and the oval that were found for it,
    and only `samples` and `samples_per_mode` apply.
    """

    inputs = (Port("in", "image|ring"),)
    outputs = (
        Port("out", "profile"),
        Port("image", "image", "the restored image of the paper's Fig. 1d, zero outside the annulus"),
    )
    stateless = True
    live: tuple[str, ...] = ("center",)

    method: Literal["integrate", "scan"] = Field("integrate", description="Radial integration or circular scan.")
    subtract: Subtract = Field("mean", description="Half the maximum centres the profile only if the phases match.")
    center: tuple[float, float] | None = Field(None, description="[x, y] in pixels. By default the frame's middle.")
    inner: Length | None = Field(None, ge=0, description="Where the annulus starts. By default at 1% of the peak.")
    outer: Length | None = Field(
        None, gt=0, description="Where it ends. By default at 1% of the peak, or at the frame's edge."
    )
    radius: Length | None = Field(None, gt=0, description="The scan's radius. By default that of the beam's ring.")
    interpolation: Literal["cubic", "nearest"] = Field(
        "cubic", description="How the scan reads between pixels. The paper uses `nearest`."
    )
    samples: int | None = Field(
        None, ge=4, le=2**18, description="The profile's length. By default at least one a pixel round the ring."
    )
    samples_per_mode: float = Field(0.0, ge=0, le=64, description="Lengthen it to this many times the highest mode.")
    pitch: Length | None = Field(None, gt=0, description="The side of a pixel. By default the sensor's nominal one.")

    def configure(self, spec: Spec) -> dict[str, Spec]:
        check_counts(spec)
        self._spec, self._black = spec, spec.meta.get("black_level", 0.0)
        self._calibrated = spec.kind == "image" and COUNTS_KEY in spec.meta
        choose = self._on_ring if spec.kind == "ring" else self._on_calibrated if self._calibrated else self._on_image
        self._aperture = aperture = choose(spec)
        if self._calibrated or spec.kind == "ring":
            self.live = ()
        self._profile = spec.derive("profile", np.float32, (aperture.samples,), **{META_KEY: asdict(aperture)})
        return {"out": self._profile, "image": spec.derive(spec.kind, np.float32, spec.shape, black_level=0.0)}

    def open(self) -> None:
        aperture, shape = self._aperture, self._spec.shape
        self._aim: Aim | None = None
        if self._calibrated:
            load_kernel()
            return
        if aperture.method in ("cubic", "nearest"):
            radius, cubic = aperture.outer / aperture.pitch, aperture.method == "cubic"
            self._scan = CircularScan(shape, self._center, radius, aperture.samples, cubic)
        if aperture.method == "integrate" or "image" in self.context.outputs:
            inner, outer = (radius / aperture.pitch for radius in self._radii)
            self._annulus = reuse(Annulus, shape, self._center, inner, outer, aperture.samples)
        warm_up(self, self._spec)

    def retune(self) -> None:
        before = self._aperture
        if self._on_image(self._spec) != before:
            raise ValueError("about this `center` the frame's edge would change the annulus; give `outer` to fix it")
        self.open()

    def process(self, batch: Batch) -> dict[str, Array]:
        if self._calibrated:
            return {"out": np.stack(list(map(self._as_aimed, batch.data, calibration_tags(batch))))}
        if self._aperture.method == "integrate":
            out = {"out": final(self._annulus.integrate(batch.data, self.subtract, self._black))}
        else:
            samples = batch.data if self._spec.kind == "ring" else self._scan(batch.data)
            room = room_for(self, len(samples), self._profile)
            out = {"out": final(restore(samples, self.subtract, self._black, room))}
        if "image" in self.context.outputs:
            out["image"] = final(self._annulus.restore(batch.data, self.subtract, self._black))
        return out

    def _show(self, batch: Batch) -> dict[str, Any]:
        if self._calibrated:
            return shown_ring(self._spec, self._oval, (self._aim.inner, self._aim.outer)) if self._aim else {}
        if self._spec.kind == "ring":
            return {}
        radii = (radius / self._aperture.pitch for radius in (self._aperture.inner, self._aperture.outer))
        return shown_ring(self._spec, Oval(complex(*self._center)), radii)

    def _as_aimed(self, image: Array, tag: Mapping[str, Any]) -> Array:
        if AIM_TAG not in tag:  # No beam has been seen yet.
            return np.zeros(self._aperture.samples, np.float32)
        if (aim := Aim.from_tag(tag[AIM_TAG])) != self._aim:
            self._aim, self._moving = aim, MovingAnnulus(aim.inner, aim.outer, self._aperture.samples)
        center = complex(*tag["center"]) - complex(*self._spec.meta[COUNTS_KEY]["origin"])
        self._oval = Oval(center, aim.stretch)
        return self._moving.integrate(image, self._oval)

    def _on_calibrated(self, spec: Spec) -> Aperture:
        given = [name for name in ("center", "inner", "outer", "radius", "pitch") if getattr(self, name) is not None]
        given += [name for name, usual in _USUAL.items() if getattr(self, name) != usual]
        if given or "image" in self.context.outputs:
            raise ValueError(
                f"`{[*given, 'image'][0]}` does not apply behind a `calibration`, which finds the geometry"
            )
        highest = max(spec.meta.get("modes", [math.pi * max(spec.shape) / 4]))
        samples = self._lengthened(self.samples or _fast(max(_SAMPLES_A_MODE * highest, 512)))
        return Aperture("integrate", samples + samples % 2, 0.0, 0.0)

    def _on_ring(self, spec: Spec) -> Aperture:
        if "image" in self.context.outputs:
            raise ValueError("ring frames have no restored `image`; their restored values are on `out`")
        return Aperture.of_ring(width(spec), spec.meta)

    def _on_image(self, spec: Spec) -> Aperture:
        if len(spec.shape) != 2:
            raise ValueError(f"an image has two axes, not {spec}")
        if not (pitch := self.pitch or spec.meta.get("pitch")):
            raise ValueError("these images have no nominal pitch; give `pitch`")
        rows, columns = spec.shape
        x, y = self._center = self.center or ((columns - 1) / 2, (rows - 1) / 2)
        reach = edge_distance(spec.shape, self._center) * pitch
        if reach < 3 * pitch:
            raise ValueError(f"the centre ({x:g}, {y:g}) is not well inside a frame of {columns} × {rows} pixels")
        if self.method == "integrate" or "image" in self.context.outputs:
            self._radii = self._fit_annulus(pitch, reach)
        return self._integration(pitch) if self.method == "integrate" else self._circle(pitch, reach)

    def _fit_annulus(self, pitch: float, reach: float) -> tuple[float, float]:
        inner, outer = _lit(self._spec, beams.LIT) or (0.0, reach)
        inner, outer = inner if self.inner is None else self.inner, self.outer or min(outer, reach)
        _check_inside("the annulus", max(inner, outer), reach)
        if outer - inner < 1.999 * pitch:
            raise ValueError("`outer` must lie at least two pixels beyond `inner`; for one circle use `method: scan`")
        return inner, outer

    def _integration(self, pitch: float) -> Aperture:
        if self.radius or self.interpolation == "nearest":
            raise ValueError("`radius` and `interpolation` belong to `method: scan`")
        inner, outer = self._radii
        highest = max(self._spec.meta.get("modes", [math.pi * outer / (2 * pitch)]))
        samples = self.samples or _fast(max(math.pi * (inner + outer) / pitch, _SAMPLES_A_MODE * highest))
        return Aperture("integrate", self._lengthened(samples), inner, outer, pitch)

    def _circle(self, pitch: float, reach: float) -> Aperture:
        if not (radius := self.radius or sum(_lit(self._spec, 0) or ()) / 2):
            raise ValueError("these images have no nominal beam; give the scan's `radius`")
        _check_inside("the scan", radius + MARGIN * pitch, reach)
        samples = self.samples or _fast(2 * math.pi * radius / pitch + 1)
        return Aperture(self.interpolation, self._lengthened(samples), radius, radius, pitch)

    def _lengthened(self, samples: int) -> int:
        if self.samples_per_mode and "modes" not in self._spec.meta:
            raise ValueError("these images have no nominal modes for `samples_per_mode`; give `samples`")
        return max(samples, math.ceil(self.samples_per_mode * int(max(self._spec.meta.get("modes", [0])))))


def _lit(spec: Spec, margin: float) -> tuple[float, float] | None:
    """The radii between which the nominal beam lies, if the spec tells."""
    beam = beams.from_meta(spec.meta["beam"]) if "beam" in spec.meta else None
    if beam and (isinstance(beam, beams.PerfectVortex) or "modes" in spec.meta):
        return beams.annulus(beam, np.array(spec.meta.get("modes", [1])), margin)
    return None


def _fast(samples: float) -> int:
    """A length that transforms quickly, in whole vectors even when it is folded."""
    return 32 * int(scipy.fft.next_fast_len(math.ceil(samples / 32), real=True))


def _check_inside(what: str, radius: float, reach: float) -> None:
    if radius > reach * (1 + 1e-9):
        raise ValueError(
            f"{what} needs {LENGTH.format(radius)} round the centre, but the frame ends at "
            f"{LENGTH.format(reach)}; use a larger sensor or a smaller radius"
        )
