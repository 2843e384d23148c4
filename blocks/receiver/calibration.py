import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from oamflow import Batch, Block, Field, Port, Spec, Windows, freeze, hook
from oamflow.dsp.calibration import faults
from oamflow.dsp.calibration.beam.shape_fit import BeamType
from oamflow.dsp.calibration.camera import CalibrationSettings, CameraCalibrator
from oamflow.dsp.calibration.detector_ring import RingCalibrator
from oamflow.dsp.calibration.findings import CameraFindings, RingFindings, summarize
from oamflow.dsp.calibration.pixels.sensor import CameraSensor
from oamflow.dsp.sampling.geometry import COUNTS_KEY
from oamflow.formats.recordings.file_list import files_read
from oamflow.formats.recordings.frames import ReadOptions
from oamflow.formats.saved import calibration_file
from oamflow.numerics.rounding import short_floats
from oamflow.optics.beams.ring_layout import RingLayout

from .._frame_checks import row_length
from .._modes import Modes, modes_to_receive
from ._region import Region, checked_region
from ._ring_preview import ring_preview
from ._sensor_maps import SensorMaps, check_saved, load_sensor_maps, read_options_for
from ._warm_up import track_small_beam

_REPLACED = ("gain", "saturation", "pitch")  # Nominal values that no longer hold behind this block.


class Calibration(Block, writes="save"):
    """Find from the counts alone what the restorer needs, and take the sensor's faults out.

    In each image it finds the background and the centre, and masks hot pixels; from the first it learns the
    beam's size and ellipticity. An image's tags give its `center`, the `counts` in its beam, and any
    `warnings`. For a ring array it evens out the detectors and stands in for dead ones. Behind it, an
    amplitude is the pair's total counts. Its result has the fields of a calibration file.
    """

    inputs = (Port("in", "image|ring"),)
    outputs = (Port("out", "image|ring"),)

    file: Path | None = Field(
        None, description="A saved calibration, in place of learning. Other parameters override it."
    )
    dark: Path | None = Field(None, description="A recording with no light.")
    flat: Path | None = Field(None, description="A recording with even light.")
    modes: Modes | None = Field(None, description="The modes that the annulus must hold. By default the nominal ones.")
    beam: BeamType | None = Field(
        None, description="The beam's type. By default the nominal one, or else whichever fits better."
    )
    waist: float | None = Field(
        None, ge=0.5, le=1e5, description="A Laguerre-Gauss beam's waist, in pixels, if it is known."
    )
    center: tuple[float, float] | None = Field(None, description="[x, y] in the whole frame, in place of tracking.")
    track: bool = Field(True, description="Find the centre in each frame, and not just once.")
    roi: Region | None = Field(None, description="[x0, y0, x1, y1]: look only here. It excludes x1 and y1.")
    frames: int | None = Field(
        None, ge=1, le=4096, description="Frames to learn from. By default 1 image, or 32 ring frames, held back."
    )
    save: Path | None = Field(None, description="Where to write the calibration, when the stream ends.")
    overwrite: bool = Field(False, description="Let `save` replace a file.")

    def configure(self, spec: Spec) -> Spec:
        if spec.dtype.kind not in "iuf":
            raise ValueError(f"counts should be real numbers, not {spec.dtype}")
        self._spec, self._saved = spec, calibration_file.load(self.file) if self.file else None
        if self.file and self._saved:
            check_saved(self.file, self._saved, spec)
        for path in filter(None, (self.dark, self.flat)):
            read_options_for(path, spec)
        for path in calibration_file.files_of(self.save) if self.save else ():
            self.context.check_output(path, self.overwrite)
        self._frames_to_learn = self.frames or (32 if spec.kind == "ring" else 1)
        meta = {key: value for key, value in spec.meta.items() if key not in _REPLACED}
        meta |= {"modes": modes_to_receive(self, self.modes, spec)} if self.modes else {}
        self._modes = np.array(meta["modes"]) if "modes" in meta else None
        if spec.kind == "ring":
            if given := [name for name in ("waist", "center", "roi") if getattr(self, name)]:
                raise ValueError(f"`{given[0]}` is for images, and these are ring frames")
            return Spec("ring", np.float32, (row_length(spec),), meta | {"black_level": 0, COUNTS_KEY: {}})
        if self.waist and self.beam == "pv":
            raise ValueError("a perfect vortex has no `waist`; set `beam` to lg")
        self._roi = self.roi or getattr(self._saved and self._saved.findings, "roi", None)
        left, top, right, bottom = checked_region(spec, self._roi, self.center)
        meta.pop("beam", None)
        sensor = {"origin": [left, top]} | ({"pitch": spec.meta["pitch"]} if "pitch" in spec.meta else {})
        meta |= {"black_level": 0, COUNTS_KEY: sensor}
        self._output = Spec("image", np.float32, (bottom - top, right - left), meta)
        return self._output

    def open(self) -> None:
        self._maps = sensor_maps = load_sensor_maps(self._spec, self._saved, self.dark, self.flat, self.context.warn)
        self._calibrator = (
            self._ring_calibrator(sensor_maps) if self._spec.kind == "ring" else self._camera_calibrator(sensor_maps)
        )
        # A ring's first frames are held back until there are enough to learn from.
        self._first_window = Windows(self._frames_to_learn) if self._spec.kind == "ring" and not self.file else None

    @hook
    def warm_up(self, batch: Batch) -> None:
        if isinstance(self._calibrator, RingCalibrator):
            self._calibrator(batch.data[:0])
        else:
            track_small_beam(self._spec.dtype)

    def process(self, batch: Batch) -> Batch | None:
        if not self._first_window:
            return self._calibrate(batch)
        if not (frames := self._first_window.feed(batch)):
            return None
        return self._learn_ring(Batch.concatenate([frames, *filter(None, [self._first_window.flush()])]))

    def flush(self) -> Batch | None:
        held = self._first_window.flush() if self._first_window else None
        rest = self._learn_ring(held) if held else None
        if self.save and (findings := self._calibrator.findings()):
            maps = {"dark": self._maps.dark, "gains": self._maps.gains} if self._spec.kind == "image" else {}
            measured = {name: each for name, each in maps.items() if each is not None}
            saved = calibration_file.SavedCalibration(findings, measured)
            calibration_file.save(self.context.open_output, self.save, self.overwrite, saved)
        elif self.save:
            self.context.fail(f"no beam was found, so {self.save} is not written")
        return rest

    def result(self) -> dict[str, Any]:
        findings = self._calibrator.findings()
        return findings.model_dump(exclude_none=True) if findings else {}

    @staticmethod
    def summary(result: Mapping[str, Any]) -> str:
        return summarize(result)

    @hook
    def files(self, parameter: str, path: Path) -> list[Path]:
        listers = {"save": calibration_file.files_of, "file": calibration_file.files_read}
        return listers[parameter](path) if parameter in listers else files_read(path, ReadOptions())

    @hook
    def preview(self, batch: Batch) -> dict[str, Any]:
        if not (isinstance(self._calibrator, CameraCalibrator) and (geometry := self._calibrator.geometry)):
            return {}
        origin = complex(*self._output.meta[COUNTS_KEY]["origin"])
        return ring_preview(geometry.with_center(geometry.center + origin), 0j)

    def _learn_ring(self, batch: Batch) -> Batch:
        """Learn the detectors from the stream's first frames, and return those frames calibrated."""
        assert isinstance(self._calibrator, RingCalibrator)
        self._first_window = None
        self._calibrator.learn(batch.data[: self._frames_to_learn])
        if self._calibrator.findings().dead:
            self.context.warn(faults.DEAD_DETECTORS)
        return self._calibrate(batch)

    def _calibrate(self, batch: Batch) -> Batch:
        if isinstance(self._calibrator, RingCalibrator):
            data, found = self._calibrator(batch.data)
        else:
            data, whole = self.context.allocate(len(batch)), not self.context.read_in_part
            found = {i: self._calibrator(batch.data[i], data[i], whole) for i in range(len(batch))}
        tags = dict(batch.tags)
        for index, tag in found.items():
            for warning in tag["warnings"]:
                self.context.warn(warning)
            number = int(batch.seq[index])
            earlier = tags.get(number, {})
            if isinstance(given := earlier.get("warnings"), list):  # From the reader of a recording.
                tag = tag | {"warnings": [*given, *(each for each in tag["warnings"] if each not in given)]}
            tags[number] = {**earlier, **tag}
        return Batch(freeze(data), batch.seq, batch.time, tags)

    def _camera_calibrator(self, sensor_maps: SensorMaps) -> CameraCalibrator:
        meta, saved = self._spec.meta, self._saved.findings if self._saved else None
        assert saved is None or isinstance(saved, CameraFindings)
        center = self.center or (saved.center if saved else None)
        setup = CalibrationSettings(
            modes=self._modes,
            beam=self.beam or meta.get("beam", {}).get("type"),
            waist=self.waist,
            center=complex(*center) if center else None,
            track=self.track and not self.center,
            frames=self._frames_to_learn,
            saved=None if self.waist or (saved and self.beam not in (None, saved.beam)) else saved,
            layout=RingLayout.from_meta(meta),
        )
        return CameraCalibrator(
            CameraSensor(sensor_maps.bad, self._roi, sensor_maps.dark, sensor_maps.gains, meta.get("saturation")), setup
        )

    def _ring_calibrator(self, sensor_maps: SensorMaps) -> RingCalibrator:
        meta, (count,) = self._spec.meta, self._spec.shape
        offsets = np.full(count, meta.get("black_level", 0.0)) if sensor_maps.dark is None else sensor_maps.dark
        gains = np.ones(count) if sensor_maps.gains is None else sensor_maps.gains
        dead = np.flatnonzero(sensor_maps.bad).tolist()
        findings = RingFindings(detectors=count, dead=dead, gains=short_floats(gains), offsets=short_floats(offsets))
        full = math.isclose(meta.get("arc", math.tau), math.tau, rel_tol=1e-5) and "angles" not in meta
        if count % 2 and self._modes is not None and count <= 4 * self._modes[-1]:
            full = False  # The light opposite a detector is not sampled twice.
        if (layout := RingLayout.from_meta(meta)) and layout.step == 1:
            full = False  # The light opposite a detector is not the same.
        return RingCalibrator(
            findings, full, sensor_maps.dark is not None or "black_level" in meta, meta.get("saturation")
        )
