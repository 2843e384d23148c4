"""JSON files that name their format and its version, with a field a line."""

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
_LARGEST = 2**26


@dataclass(frozen=True)
class JsonFormat:
    """`maker` is what writes such a file, for one who has brought something else."""

    noun: str
    version: int
    maker: str

    def encode(self, fields: Mapping[str, Any]) -> bytes:
        fields = {"format": f"oamflow {self.noun}", "version": self.version, **fields}
        lines = ",\n".join(f"  {to_json(name)}: {to_json(value)}" for name, value in fields.items())
        return f"{{\n{lines}\n}}\n".encode()

    def read(self, path: Path) -> dict[str, Any]:
        """The fields other than the format and the version."""
        with path.open("rb") as file:
            raw = file.read(_LARGEST)
        try:
            fields = json.loads(raw.decode(encoding_of(raw)).lstrip("\ufeff"))
        except json.JSONDecodeError as error:
            raise ValueError(f"{path}:{error.lineno}: not a {self.noun}, or a damaged one: {error.msg}") from None
        except (UnicodeDecodeError, RecursionError):
            fields = None
        if not isinstance(fields, dict) or fields.pop("format", None) != f"oamflow {self.noun}":
            raise ValueError(f"{path} is not a {self.noun}; {self.maker} makes one")
        if (version := fields.pop("version", None)) != self.version:
            raise ValueError(
                f"{path} is a {self.noun} of version {brief(version)}; this oamflow reads version {self.version}"
            )
        return fields


def checked(model: type[Model], fields: Mapping[str, Any], path: Path) -> Model:
    """A file's fields as a model, or its first mistake by name."""
    try:
        return model.model_validate(fields)
    except pydantic.ValidationError as error:
        problem = error.errors()[0]
        where = "".join(f"{name}: " for name in problem["loc"][:1])
        raise ValueError(f"{path}: {where}{problem['msg'].removeprefix('Value error, ').lower()}") from None
