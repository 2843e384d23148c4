"""The files of a folder of holograms. Each is written whole or not at all, and replaces no other."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from PIL import Image

from oamflow.core.json_text import to_json
from oamflow.core.outputs import writing
from oamflow.core.stream import Array


def write_image(path: Path, levels: Array) -> None:
    """Write grey levels, uint8 or uint16 [y, x], in the format of the path's ending: .png, .bmp or .tif."""
    with writing(path, overwrite=False) as file:
        Image.fromarray(levels).save(file, "tiff" if path.suffix == ".tif" else path.suffix[1:], compress_level=1)


def write_description(path: Path, description: Mapping[str, Any]) -> None:
    """Write the description of the panel and the holograms as JSON."""
    with writing(path, overwrite=False) as file:
        file.write(to_json(description, indent=2).encode() + b"\n")
