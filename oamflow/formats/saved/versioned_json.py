"""JSON files that state their format and its version, and have one field on each line."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import pydantic

from oamflow.core.encoding import encoding_of
from oamflow.core.errors import brief
from oamflow.core.json_text import to_json

Model = TypeVar("Model", bound=pydantic.BaseModel)
_MAX_FILE_BYTES = 2**26


@dataclass(frozen=True)
class JsonFormat:
    """One version of a kind of JSON file, which `noun` names, such as "calibration".

    `written_by` says what makes such a file, for the error message when a user gives some other file.
    """

    noun: str
    version: int
    written_by: str

    def encode(self, fields: Mapping[str, Any]) -> bytes:
        """Return the contents of a file with these fields, after the format and the version."""
        fields = {"format": f"oamflow {self.noun}", "version": self.version, **fields}
        lines = ",\n".join(f"  {to_json(name)}: {to_json(value)}" for name, value in fields.items())
        return f"{{\n{lines}\n}}\n".encode()

    def read(self, path: Path) -> dict[str, Any]:
        """Return a file's fields, without the format and the version. Raise ValueError if either of those is wrong."""
        with path.open("rb") as file:
            raw = file.read(_MAX_FILE_BYTES)
        try:
            fields = json.loads(raw.decode(encoding_of(raw)).lstrip("\ufeff"))
        except json.JSONDecodeError as error:
            raise ValueError(f"{path}:{error.lineno}: not a {self.noun}, or a damaged one: {error.msg}") from None
        except (UnicodeDecodeError, RecursionError):
            fields = None
        if not isinstance(fields, dict) or fields.pop("format", None) != f"oamflow {self.noun}":
            raise ValueError(f"{path} is not a {self.noun}; {self.written_by} makes one")
        if (version := fields.pop("version", None)) != self.version:
            raise ValueError(
                f"{path} is a {self.noun} of version {brief(version)}; this oamflow reads version {self.version}"
            )
        return fields


def validate_fields(model: type[Model], fields: Mapping[str, Any], path: Path) -> Model:
    """Build a pydantic model from a file's fields. Raise ValueError with the file's name and the first bad field."""
    try:
        return model.model_validate(fields)
    except pydantic.ValidationError as error:
        problem = error.errors()[0]
        where = "".join(f"{name}: " for name in problem["loc"][:1])
        raise ValueError(f"{path}: {where}{problem['msg'].removeprefix('Value error, ').lower()}") from None
