"""A calibration on disk: JSON with a field a line, and a .npz beside it for a camera's dark and flat maps."""

import json
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pydantic

from oamflow.core.encoding import encoding_of
from oamflow.core.errors import brief
from oamflow.core.files import replacing
from oamflow.core.stream import Array
from oamflow.dsp.calibration.findings import CameraFindings, RingFindings
from oamflow.formats.frames import Reading
from oamflow.formats.recording import mean_frame

FORMAT, VERSION = "oamflow calibration", 1
_LARGEST = 2**26


@dataclass(frozen=True)
class Saved:
    findings: CameraFindings | RingFindings
    maps: dict[str, Array] = field(default_factory=dict)  # "dark" and "gains", where they were measured.


def maps_beside(path: Path) -> Path:
    return path.with_name(f"{path.stem}.maps.npz")


def save(path: Path, saved: Saved) -> None:
    sensor = "camera" if isinstance(saved.findings, CameraFindings) else "ring"
    fields = {"format": FORMAT, "version": VERSION, "sensor": sensor, **saved.findings.model_dump(exclude_none=True)}
    if saved.maps:
        fields["maps"] = {name: maps_beside(path).name for name in saved.maps}
        with replacing(maps_beside(path)) as fresh, fresh.open("wb") as file:
            np.savez_compressed(file, allow_pickle=False, **saved.maps)
    with replacing(path) as fresh:
        lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in fields.items())
        fresh.write_text(f"{{\n{lines}\n}}\n", "utf-8")


def load(path: Path) -> Saved:
    with path.open("rb") as file:
        raw = file.read(_LARGEST)
    try:
        fields = json.loads(raw.decode(encoding_of(raw)).lstrip("\ufeff"))
    except json.JSONDecodeError as error:
        raise ValueError(f"{path}:{error.lineno}: not a calibration, or a damaged one: {error.msg}") from None
    except (UnicodeDecodeError, RecursionError):
        fields = None
    if not isinstance(fields, dict) or fields.pop("format", None) != FORMAT:
        raise ValueError(f"{path} is not a calibration; `oamflow calibrate` makes one")
    if (version := fields.pop("version", None)) != VERSION:
        raise ValueError(f"{path} is a calibration of version {brief(version)}; this oamflow reads version {VERSION}")
    sensor, maps = fields.pop("sensor", None), fields.pop("maps", {})
    if sensor not in ("camera", "ring"):
        raise ValueError(f"{path}: sensor should be camera or ring, not {brief(sensor)}")
    if not isinstance(maps, dict) or not maps.keys() <= {"dark", "gains"}:
        raise ValueError(f"{path}: maps should name a file for dark, for gains, or for both")
    try:
        findings = (CameraFindings if sensor == "camera" else RingFindings).model_validate(fields)
    except pydantic.ValidationError as error:
        problem = error.errors()[0]
        where = "".join(f"{name}: " for name in problem["loc"][:1])
        raise ValueError(f"{path}: {where}{problem['msg'].removeprefix('Value error, ').lower()}") from None
    return Saved(findings, {name: _map(path, name, str(file)) for name, file in maps.items()})


def _map(calibration: Path, name: str, file: str) -> Array:
    if not (path := calibration.with_name(Path(file).name)).is_file():
        raise ValueError(f"{calibration} needs {path.name} beside it")
    return mean_frame(path, Reading(kind="image", dataset=name)).astype(np.float32)
