"""Load a sensor's dark levels, gains and faulty pixels, from a saved calibration and from dark and flat frames."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from oamflow import Array, Spec
from oamflow.dsp.calibration.findings import CameraFindings, RingFindings
from oamflow.dsp.calibration.pixels.defects import hot_pixels_in_dark, relative_gains
from oamflow.formats.recordings.frames import UNIT_KEY, ReadOptions, format_shape
from oamflow.formats.recordings.reader import READ_OPTIONS_KEY, mean_frame, read_recording
from oamflow.formats.saved.calibration_file import SavedCalibration


@dataclass(frozen=True)
class SensorMaps:
    """Each pixel's or detector's dark level and gain, where known, and a mask of the faulty ones, shaped as a frame."""

    dark: Array | None
    gains: Array | None
    bad: Array


def load_sensor_maps(
    spec: Spec, saved: SavedCalibration | None, dark: Path | None, flat: Path | None, warn: Callable[[str], None]
) -> SensorMaps:
    """The maps for frames of `spec`. The recordings `dark` and `flat` override those of a `saved` calibration."""
    offsets, gains, bad = None, None, np.zeros(spec.shape, bool)
    if saved and isinstance(ring := saved.findings, RingFindings):
        offsets, gains = np.array(ring.offsets) if any(ring.offsets) else None, np.array(ring.gains)
        bad[ring.dead] = True
    elif saved and isinstance(camera := saved.findings, CameraFindings):
        offsets, gains = saved.maps.get("dark"), saved.maps.get("gains")
        bad[[y for _, y in camera.hot_pixels], [x for x, _ in camera.hot_pixels]] = True
    if dark:
        offsets = mean_frame(dark, read_options_for(dark, spec)).astype(np.float32)
        bad |= ~np.isfinite(offsets)
        offsets[~np.isfinite(offsets)] = 0
        if spec.kind == "image":
            bad |= hot_pixels_in_dark(offsets)
    if flat:
        if offsets is None and "black_level" in spec.meta:
            offsets = np.full(spec.shape, spec.meta["black_level"], np.float32)
        elif offsets is None:
            warn("with no `dark` frames, the `flat` ones are taken to have a dark level of zero")
        lit = mean_frame(flat, read_options_for(flat, spec)) - (0 if offsets is None else offsets)
        gains, dead = relative_gains(np.nan_to_num(lit, posinf=0, neginf=0))
        bad |= dead
    return SensorMaps(offsets, gains, bad)


def read_options_for(path: Path, spec: Spec) -> ReadOptions:
    """The options that read a dark or flat recording as frames of `spec`. Raises ValueError if none do.

    The recording is read by its content or, failing that, in the way that the stream's own recording is.
    """
    problem = None
    attempts: list[dict[str, Any]] = [{}, spec.meta.get(READ_OPTIONS_KEY, {})]
    for options in reversed(attempts) if "columns" in attempts[1] else attempts:  # Shapes hide the columns' order.
        reading = ReadOptions(**{**options, "kind": spec.kind}, unit=spec.meta.get(UNIT_KEY))
        try:
            with contextlib.closing(read_recording(path, reading)) as chunks:
                shape = next(chunks).data.shape[1:]
        except ValueError as error:
            problem = str(error)
            continue
        if shape == spec.shape:
            return reading
        problem = (
            f"{path} has frames of {format_shape(shape[::-1])}, and the stream's are {format_shape(spec.shape[::-1])}"
        )
    raise ValueError(problem)


def check_saved(path: Path, saved: SavedCalibration, spec: Spec) -> None:
    """Raise ValueError unless the calibration that was loaded from `path` is for frames of the shape of `spec`."""
    findings = saved.findings
    shape = (findings.detectors,) if isinstance(findings, RingFindings) else findings.size[::-1]
    if shape != spec.shape or any(each.shape != shape for each in saved.maps.values()):
        sensor = f"a ring of {shape[0]} detectors" if len(shape) == 1 else f"images of {format_shape(shape[::-1])}"
        raise ValueError(f"{path} is a calibration for {sensor}, and these frames are {format_shape(spec.shape[::-1])}")
