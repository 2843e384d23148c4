import math
from dataclasses import asdict, replace
from typing import Any, Literal

import numpy as np
import scipy.fft

from oamflow import Array, Batch, Block, Field, Length, Port, Spec, format_quantity, freeze, hook
from oamflow.dsp.sampling.aperture import APERTURE_KEY, Aperture
from oamflow.dsp.sampling.circular_scan import SCAN_MARGIN, CircularScan
from oamflow.dsp.sampling.geometry import Geometry, StreamGeometry, lit_radii
from oamflow.dsp.sampling.radial_integration import RadialIntegrator
from oamflow.dsp.sampling.restoration import OffsetMethod, restore
from oamflow.dsp.sampling.restored_image import restored_image
from oamflow.numerics.polar import edge_distance
from oamflow.optics.beams.ring_layout import LAYOUT_KEY

from .._frame_checks import check_counts, row_length
from ._ring_preview import ring_preview
from ._warm_up import sample_small_image

_SAMPLES_A_MODE = 12
_LEAST_BAND = 256  # Harmonics that are exact however few modes are nominal, for a demux that asks for more.
_PLACEMENT = ("center", "inner", "outer", "radius")


class Restorer(Block):
    """Restore orthogonality: subtract an offset at each radius, and give the profile round the ring.

    An image is integrated along the radius or scanned along one circle. Ring frames are taken as they
    come, and only `subtract` applies to them. The profile is in counts, with sample 0 at azimuth 0.

    The centre, the ellipticity and the annulus are the nominal ones, or those that a `calibration` found for each
    image. A parameter overrides either.
    """

    inputs = (Port("in", "image|ring"),)
    outputs = (
        Port("out", "profile"),
        Port("image", "image", "the restored image of the paper's Fig. 1d, zero outside the annulus"),
    )
    stateless = True
    live: tuple[str, ...] = ("center",)

    method: Literal["integrate", "scan"] = Field("integrate", description="Radial integration or circular scan.")
    subtract: OffsetMethod = Field("mean", description="Half the maximum centres the profile only if the phases match.")
    center: tuple[float, float] | None = Field(
        None, description="[x, y] in the sensor's pixels. By default as calibrated, or else the middle."
    )
    inner: Length | None = Field(None, ge=0, description="Where the annulus starts. By default at 1% of the peak.")
    outer: Length | None = Field(
        None, gt=0, description="Where the annulus ends. By default at 1% of the peak, or at the frame's edge."
    )
    radius: Length | None = Field(None, gt=0, description="The scan's radius. By default that of the beam's ring.")
    interpolation: Literal["cubic", "nearest"] = Field(
        "cubic", description="How the scan reads between pixels. The paper uses `nearest`."
    )
    samples: int | None = Field(
        None, ge=4, le=2**18, description="The profile's length. By default at least one a pixel round the ring."
    )
    samples_per_mode: float = Field(
        0.0, ge=0, le=64, description="Make the profile at least this many times the highest mode long."
    )
    pitch: Length | None = Field(None, gt=0, description="The side of a pixel. By default the sensor's nominal one.")

    def configure(self, spec: Spec) -> dict[str, Spec]:
        check_counts(spec)
        if LAYOUT_KEY in spec.meta:
            raise ValueError("this light has odd harmonics or several rings, which only a `matched_filter` reads")
        self._spec, self._black = spec, spec.meta.get("black_level", 0.0)
        self._modes = np.array(spec.meta["modes"]) if "modes" in spec.meta else None
        self._aperture = aperture = self._ring_aperture(spec) if spec.kind == "ring" else self._image_aperture(spec)
        if spec.kind == "ring" or not (self._geometries.fixed or self.center):
            self.live = ()
        profile = spec.derive("profile", np.float32, (aperture.samples,), **{APERTURE_KEY: asdict(aperture)})
        return {"out": profile, "image": spec.derive(spec.kind, np.float32, spec.shape, black_level=0.0)}

    def open(self) -> None:
        self._geometry: Geometry | None = None
        if self._spec.kind == "image" and self._geometries.fixed:
            self._set_geometry(self._geometries.fixed)

    @hook
    def warm_up(self, batch: Batch) -> None:
        if self._spec.kind == "ring" or self._geometries.fixed:
            self.process(batch)
        else:
            sample_small_image(self._spec.dtype)

    def retune(self) -> None:
        if not (self.center or self._geometries.fixed):
            raise ValueError("a `center` that was given at the start can be moved, but not unset")
        if self._image_aperture(self._spec) != self._aperture:
            raise ValueError("about this `center` the frame's edge would change the annulus; give `outer` to fix it")

    def process(self, batch: Batch) -> dict[str, Array]:
        if self._spec.kind == "ring" and self.context.read_in_part and batch.data.dtype == np.float32:
            return {"out": batch.data}  # The offset is all in harmonic 0, which no block behind reads.
        out = {"out": self.context.allocate(len(batch))}
        if self._spec.kind == "ring":
            return {"out": freeze(restore(batch.data, self.subtract, self._black, out["out"]))}
        if "image" in self.context.outputs:
            out["image"] = np.zeros(batch.data.shape, np.float32)
        for i, geometry in enumerate(self._geometries.for_batch(batch)):
            if not geometry:
                out["out"][i] = 0
                continue
            self._set_geometry(geometry)
            image, ellipse = batch.data[i], geometry.ellipse
            out["out"][i] = self._sampler(image, ellipse, self.subtract, self._black)
            if "image" in out:
                out["image"][i] = restored_image(image, ellipse, *self._radii, self.subtract, self._black)
        return {port: freeze(frames) for port, frames in out.items()}

    @hook
    def reads_part(self) -> bool:
        return all(getattr(self, name) is None for name in _PLACEMENT)

    @hook
    def preview(self, batch: Batch) -> dict[str, Any]:
        if not self._geometry:
            return {}
        read = self._aperture.in_pixels(self._geometry, self._modes)
        return ring_preview(self._geometry._replace(inner=read.inner, outer=read.outer), self._geometries.origin)

    def _set_geometry(self, geometry: Geometry) -> None:
        """Prepare the sampler for a beam's shape. A change of centre alone needs no new sampler."""
        if not geometry.same_shape(self._geometry):
            read, whole = (each.in_pixels(geometry, self._modes) for each in (self._aperture, self._annulus))
            self._radii = whole.inner, whole.outer
            self._sampler: RadialIntegrator | CircularScan = (
                self.context.reuse(
                    RadialIntegrator, *self._radii, read.samples, read.band or math.inf, geometry.stretch
                )
                if read.method == "integrate"
                else CircularScan(read.outer, read.samples, read.method == "cubic")
            )
        self._geometry = geometry

    def _ring_aperture(self, spec: Spec) -> Aperture:
        if "image" in self.context.outputs:
            raise ValueError("ring frames have no restored `image`; their restored values are on `out`")
        return Aperture.of_ring(row_length(spec), spec.meta)

    def _image_aperture(self, spec: Spec) -> Aperture:
        """The part of an image that is read. Radii are left 0 if they follow each frame's own geometry."""
        if len(spec.shape) != 2:
            raise ValueError(f"an image has two axes, not {spec}")
        self._geometries = StreamGeometry(spec, self.center, self.pitch)
        nominal, pitch = self._geometries.fixed, self._geometries.pitch or 0.0
        if not pitch and (given := [name for name in _PLACEMENT[1:] if getattr(self, name)]):
            raise ValueError(f"`{given[0]}` is a length, and these images have no nominal pitch; give `pitch`")
        self._annulus = Aperture("integrate", 0, self.inner or 0.0, self.outer or 0.0, pitch)
        if nominal:
            x, y = nominal.center.real, nominal.center.imag
            self._reach = edge_distance(spec.shape, (x, y)) * pitch
            if self._reach < 3 * pitch:
                size = "{1} × {0}".format(*spec.shape)
                raise ValueError(f"the centre ({x:g}, {y:g}) is not well inside a frame of {size} pixels")
        if self.method == "integrate" or "image" in self.context.outputs:
            self._fit_annulus(nominal, pitch)
        return self._integration_aperture(pitch) if self.method == "integrate" else self._scan_aperture(nominal, pitch)

    def _fit_annulus(self, nominal: Geometry | None, pitch: float) -> None:
        inner, outer = self._annulus.inner, self._annulus.outer
        if nominal:
            inner = nominal.inner * pitch if self.inner is None else inner
            outer = outer or min(nominal.outer * pitch, self._reach)
            _check_inside("the annulus", max(inner, outer), self._reach)
        if outer and outer - inner < 1.999 * pitch:
            raise ValueError("`outer` must lie at least two pixels beyond `inner`; for one circle use `method: scan`")
        self._annulus = replace(self._annulus, inner=inner, outer=outer)

    def _integration_aperture(self, pitch: float) -> Aperture:
        if self.radius or self.interpolation == "nearest":
            raise ValueError("`radius` and `interpolation` belong to `method: scan`")
        inner, outer = self._annulus.inner, self._annulus.outer
        widest, pixels = (
            (outer / pitch, math.pi * (inner + outer) / pitch) if outer else (max(self._spec.shape) / 2, 512)
        )
        highest = math.pi * widest / 2 if self._modes is None else int(self._modes.max())
        samples = self._lengthened(self.samples or _fast_length(max(pixels, _SAMPLES_A_MODE * highest)))
        samples += samples % 2 * (not self._geometries.fixed)
        return replace(self._annulus, samples=samples, band=max(math.ceil(2 * highest), _LEAST_BAND))

    def _scan_aperture(self, nominal: Geometry | None, pitch: float) -> Aperture:
        radius = self.radius or 0.0
        if nominal:
            if not (radius := radius or sum(lit_radii(nominal.beam, self._modes, 0) or ()) * pitch / 2):
                raise ValueError("these images have no nominal beam; give the scan's `radius`")
            _check_inside("the scan", radius + SCAN_MARGIN * pitch, self._reach)
        highest = 0 if self._modes is None else int(self._modes.max())
        # A radius that is still to be found may be any that fits.
        pixels = 2 * math.pi * radius / pitch if radius else max(math.pi * max(self._spec.shape), 4 * highest)
        samples = self.samples or _fast_length(pixels + 1)
        return Aperture(self.interpolation, self._lengthened(samples), radius, radius, pitch)

    def _lengthened(self, samples: int) -> int:
        if self.samples_per_mode and self._modes is None:
            raise ValueError("these images have no nominal modes for `samples_per_mode`; give `samples`")
        return max(samples, math.ceil(self.samples_per_mode * (0 if self._modes is None else int(self._modes.max()))))


def _fast_length(samples: float) -> int:
    """A length that transforms quickly, in whole vectors even when it is folded."""
    return 32 * int(scipy.fft.next_fast_len(math.ceil(samples / 32), real=True))


def _check_inside(what: str, radius: float, reach: float) -> None:
    if radius > reach * (1 + 1e-9):
        raise ValueError(
            f"{what} needs {format_quantity(radius, Length)} round the centre, but the frame ends at "
            f"{format_quantity(reach, Length)}; use a larger sensor or a smaller radius"
        )
