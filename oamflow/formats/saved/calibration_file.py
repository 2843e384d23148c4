"""A calibration on disk: JSON with a field a line, and a .npz beside it for a camera's dark and flat maps."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from oamflow.core.errors import brief
from oamflow.core.files import is_partial
from oamflow.core.outputs import OutputFile
from oamflow.core.stream import Array
from oamflow.dsp.calibration.findings import CameraFindings, RingFindings
from oamflow.formats.recordings.frames import ReadOptions
from oamflow.formats.recordings.reader import mean_frame
from oamflow.formats.saved.versioned_json import JsonFormat, checked

_FORMAT = JsonFormat("calibration", 1, "`oamflow calibrate`")


@dataclass(frozen=True)
class SavedCalibration:
    findings: CameraFindings | RingFindings
    maps: dict[str, Array] = field(default_factory=dict)  # "dark" and "gains", where they were measured.


def files_of(path: Path) -> list[Path]:
    """A calibration, and the file that `save` puts its maps in."""
    return [path, path.with_name(f"{path.stem}.maps.npz")]


def save(open_output: Callable[..., OutputFile], path: Path, overwrite: bool, saved: SavedCalibration) -> None:
    sensor = "camera" if isinstance(saved.findings, CameraFindings) else "ring"
    fields = {"sensor": sensor, **saved.findings.model_dump(exclude_none=True)}
    output = open_output(path, overwrite, group=files_of if saved.maps else None)
    with output.all_or_nothing() as file:
        if saved.maps:
            fields["maps"] = dict.fromkeys(saved.maps, files_of(path)[1].name)
            np.savez_compressed(output.streams[1], allow_pickle=False, **saved.maps)
        file.write(_FORMAT.encode(fields))
    output.finish()


def files_read(path: Path) -> list[Path]:
    """A calibration, and the files of maps that it names."""
    maps = _FORMAT.read(path).get("maps")
    return [path, *(_map_file(path, str(file)) for file in (maps.values() if isinstance(maps, dict) else ()))]


def load(path: Path) -> SavedCalibration:
    fields = _FORMAT.read(path)
    sensor, maps = fields.pop("sensor", None), fields.pop("maps", {})
    if sensor not in ("camera", "ring"):
        raise ValueError(f"{path}: sensor should be camera or ring, not {brief(sensor)}")
    if not isinstance(maps, dict) or not maps.keys() <= {"dark", "gains"}:
        raise ValueError(f"{path}: maps should name a file for dark, for gains, or for both")
    findings = checked(CameraFindings, fields, path) if sensor == "camera" else checked(RingFindings, fields, path)
    return SavedCalibration(findings, {name: _map(path, name, str(file)) for name, file in maps.items()})


def _map_file(calibration: Path, file: str) -> Path:
    """A partial calibration names its maps as they would have been called, which may be an older one's."""
    return files_of(calibration)[1] if is_partial(calibration) else calibration.with_name(Path(file).name)


def _map(calibration: Path, name: str, file: str) -> Array:
    if not (path := _map_file(calibration, file)).is_file():
        raise ValueError(f"{calibration} needs {path.name} beside it")
    return mean_frame(path, ReadOptions(kind="image", dataset=name)).astype(np.float32)
