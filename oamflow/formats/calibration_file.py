"""A calibration on disk: JSON with a field a line, and a .npz beside it for a camera's dark and flat maps."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from oamflow.core.errors import brief
from oamflow.core.files import replacing
from oamflow.core.stream import Array
from oamflow.dsp.calibration.findings import CameraFindings, RingFindings
from oamflow.formats.frames import Reading
from oamflow.formats.recording import mean_frame
from oamflow.formats.versioned import JsonFormat, checked

_FORMAT = JsonFormat("calibration", 1, "`oamflow calibrate`")


@dataclass(frozen=True)
class Saved:
    findings: CameraFindings | RingFindings
    maps: dict[str, Array] = field(default_factory=dict)  # "dark" and "gains", where they were measured.


def maps_beside(path: Path) -> Path:
    return path.with_name(f"{path.stem}.maps.npz")


def save(path: Path, saved: Saved) -> None:
    sensor = "camera" if isinstance(saved.findings, CameraFindings) else "ring"
    fields = {"sensor": sensor, **saved.findings.model_dump(exclude_none=True)}
    if saved.maps:
        fields["maps"] = {name: maps_beside(path).name for name in saved.maps}
        with replacing(maps_beside(path)) as fresh, fresh.open("wb") as file:
            np.savez_compressed(file, allow_pickle=False, **saved.maps)
    _FORMAT.write(path, fields)


def load(path: Path) -> Saved:
    fields = _FORMAT.read(path)
    sensor, maps = fields.pop("sensor", None), fields.pop("maps", {})
    if sensor not in ("camera", "ring"):
        raise ValueError(f"{path}: sensor should be camera or ring, not {brief(sensor)}")
    if not isinstance(maps, dict) or not maps.keys() <= {"dark", "gains"}:
        raise ValueError(f"{path}: maps should name a file for dark, for gains, or for both")
    findings = checked(CameraFindings, fields, path) if sensor == "camera" else checked(RingFindings, fields, path)
    return Saved(findings, {name: _map(path, name, str(file)) for name, file in maps.items()})


def _map(calibration: Path, name: str, file: str) -> Array:
    if not (path := calibration.with_name(Path(file).name)).is_file():
        raise ValueError(f"{calibration} needs {path.name} beside it")
    return mean_frame(path, Reading(kind="image", dataset=name)).astype(np.float32)
