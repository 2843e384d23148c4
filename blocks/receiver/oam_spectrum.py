import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from oamflow import Array, Batch, Block, Field, Port, Spec, freeze, hook
from oamflow.dsp.calibration.detector_ring import RingCalibrator
from oamflow.dsp.calibration.findings import RingFindings
from oamflow.dsp.calibration.pixels.sensor import CameraSensor
from oamflow.dsp.retrieval.charges import Charges, parse_range
from oamflow.dsp.retrieval.frames import Retrieval, retrieve_image, retrieve_ring
from oamflow.dsp.retrieval.light import find_light
from oamflow.formats.recordings.file_list import files_read
from oamflow.formats.recordings.frames import ReadOptions

from .._frame_checks import check_counts, row_length
from ._region import Region, checked_region
from ._sensor_maps import load_sensor_maps, read_options_for


class OamSpectrum(Block):
    """Retrieve a coherent beam's OAM spectrum from each frame of its interference with a reference.

    The reference must outshine the beam at every lit radius. The block takes a sensor's counts as they are, and finds
    the background and the centre in each frame. It gives √power · exp(i · phase) for each charge in the nominal value
    `charges`. The powers add up to 1, and the phases are relative to the reference. A frame's tags give any `warnings`
    and, for an image, the `center`, and the `radii` and `stretch` of the annulus that was read.
    """

    inputs = (Port("in", "image|ring"),)
    outputs = (Port("out", "spectrum"),)
    stateless = True

    reference: int = Field(description="The reference's charge, below or above `modes`.")
    modes: Annotated[tuple[int, int], BeforeValidator(parse_range)] = Field(
        description="[low, high]: the beam's lowest and highest charges."
    )
    center: tuple[float, float] | None = Field(None, description="[x, y] in the whole frame, in place of finding it.")
    roi: Region | None = Field(None, description="[x0, y0, x1, y1]: look only here. It excludes x1 and y1.")
    dark: Path | None = Field(None, description="A recording with no light.")
    flat: Path | None = Field(None, description="A recording with even light.")

    def configure(self, spec: Spec) -> Spec:
        self._spec, self._charges = spec, Charges(self.reference, *self.modes)
        check_counts(spec)
        if spec.kind == "ring":
            self._check_ring(spec)
        else:
            checked_region(spec, self.roi, self.center)
        for path in filter(None, (self.dark, self.flat)):
            read_options_for(path, spec)
        charges = self._charges.modes.tolist()
        return Spec("spectrum", np.complex64, (len(charges),), {"charges": charges, "reference": self.reference})

    def open(self) -> None:
        meta, maps = self._spec.meta, load_sensor_maps(self._spec, None, self.dark, self.flat, self.context.warn)
        self._black_level = meta.get("black_level") if maps.dark is None else 0.0
        if self._spec.kind == "ring":
            count, dead = len(maps.bad), np.flatnonzero(maps.bad).tolist()
            offsets = [self._black_level or 0.0] * count if maps.dark is None else maps.dark.tolist()
            gains = [1.0] * count if maps.gains is None else maps.gains.tolist()
            self._detectors = RingFindings(detectors=count, dead=dead, gains=gains, offsets=offsets)
        else:
            self._sensor = CameraSensor(maps.bad, self.roi, maps.dark, maps.gains, meta.get("saturation"))

    @hook
    def warm_up(self, batch: Batch) -> None:
        if self._spec.kind == "ring":
            self._read_ring(batch.data[0])
            return
        r = np.abs(np.add.outer(1j * np.arange(-32, 32), np.arange(-32, 32)))
        counts = (100 * np.exp(-(((r - 16) / 5) ** 2))).clip(0, 70).astype(self._spec.dtype)
        retrieve_image(find_light(freeze(counts), CameraSensor(r < 0), None), Charges(0, 1, 2))

    def process(self, batch: Batch) -> Batch:
        read = self._read_ring if self._spec.kind == "ring" else self._read_image
        found, tags = [read(counts) for counts in batch.data], dict(batch.tags)
        for number, frame in zip(batch.seq.tolist(), found, strict=True):
            for warning in frame.warnings:
                self.context.warn(warning)
            tags[number] = _tag(frame, tags.get(number, {}))
        return Batch(np.array([frame.amplitudes for frame in found], np.complex64), batch.seq, batch.time, tags)

    @hook
    def files(self, parameter: str, path: Path) -> list[Path]:
        return files_read(path, ReadOptions())

    def _read_image(self, counts: Array) -> Retrieval:
        light = find_light(counts, self._sensor, self._black_level)
        return retrieve_image(light, self._charges, complex(*self.center) if self.center else None)

    def _read_ring(self, counts: Array) -> Retrieval:
        meta = self._spec.meta
        # The light opposite a dead detector is not the same, so its neighbours stand in for it.
        correct = RingCalibrator(self._detectors, full_turn=False, dark_known=False, ceiling=meta.get("saturation"))
        (light,), tags = correct(counts[None])
        found = retrieve_ring(light, self._charges, meta.get("fill", 0.0))
        return Retrieval(found.amplitudes, tags.get(0, {}).get("warnings", []) + found.warnings)

    def _check_ring(self, spec: Spec) -> None:
        if self.center or self.roi:
            raise ValueError(f"`{'center' if self.center else 'roi'}` is for images, and these are ring frames")
        if "angles" in spec.meta or not math.isclose(spec.meta.get("arc", math.tau), math.tau, rel_tol=1e-5):
            raise ValueError("the retrieval needs evenly spaced detectors round a whole ring")
        if (count := row_length(spec)) <= 2 * (fringes := self._charges.most_fringes):
            raise ValueError(
                f"{count:,} detectors cannot resolve the {fringes:,} fringes between `reference` and the far end of "
                f"`modes`; that takes at least {2 * fringes + 1:,}"
            )


def _tag(frame: Retrieval, earlier: Any) -> dict[str, Any]:
    """A frame's tags: those that came `earlier`, such as a reader's warnings, and what was found."""
    given = earlier["warnings"] if isinstance(earlier.get("warnings"), list) else []
    tag = {**earlier, "warnings": list(dict.fromkeys([*given, *frame.warnings]))}
    if not frame.ellipse:
        return {key: value for key, value in tag.items() if key != "center"}
    center, stretch = ([each.real, each.imag] for each in frame.ellipse)
    return tag | {"center": center, "stretch": stretch, "radii": frame.radii}
