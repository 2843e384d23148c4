"""Save and load a calibration: a JSON file, with a .npz file beside it for a camera's dark and flat-field maps."""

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
from oamflow.formats.saved.versioned_json import JsonFormat, validate_fields

_FORMAT = JsonFormat("calibration", 1, "`oamflow calibrate`")


@dataclass(frozen=True)
class SavedCalibration:
    """The contents of a calibration's files: what was found about the sensor, and any [y, x] correction maps."""

    findings: CameraFindings | RingFindings
    maps: dict[str, Array] = field(default_factory=dict)  # "dark" and "gains", where they were measured.


def files_of(path: Path) -> list[Path]:
    """List the files that `save` may write: the calibration itself, and then the file of its maps."""
    return [path, path.with_name(f"{path.stem}.maps.npz")]


def save(open_output: Callable[..., OutputFile], path: Path, overwrite: bool, saved: SavedCalibration) -> None:
    """Write a calibration, and its maps if it has any, to a file from `open_output`, and finish that file."""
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
    """List the files that `load` opens: the calibration itself, and the files of maps that it names."""
    maps = _FORMAT.read(path).get("maps")
    return [path, *(_map_path(path, str(file)) for file in (maps.values() if isinstance(maps, dict) else ()))]


def load(path: Path) -> SavedCalibration:
    """Read a calibration and its maps. Raise ValueError, with the file's name and the cause, if they are invalid."""
    fields = _FORMAT.read(path)
    sensor, maps = fields.pop("sensor", None), fields.pop("maps", {})
    if sensor not in ("camera", "ring"):
        raise ValueError(f"{path}: sensor should be camera or ring, not {brief(sensor)}")
    if not isinstance(maps, dict) or not maps.keys() <= {"dark", "gains"}:
        raise ValueError(f"{path}: maps should name a file for dark, for gains, or for both")
    findings = (
        validate_fields(CameraFindings, fields, path)
        if sensor == "camera"
        else validate_fields(RingFindings, fields, path)
    )
    return SavedCalibration(findings, {name: _load_map(path, name, str(file)) for name, file in maps.items()})


def _map_path(calibration: Path, file: str) -> Path:
    """Return the path of a file of maps that a calibration names.

    A partial calibration names the file that its maps would have become. That name may belong to an older calibration,
    so the partial one's own maps are used instead.
    """
    return files_of(calibration)[1] if is_partial(calibration) else calibration.with_name(Path(file).name)


def _load_map(calibration: Path, name: str, file: str) -> Array:
    if not (path := _map_path(calibration, file)).is_file():
        raise ValueError(f"{calibration} needs {path.name} beside it")
    return mean_frame(path, ReadOptions(kind="image", dataset=name)).astype(np.float32)
