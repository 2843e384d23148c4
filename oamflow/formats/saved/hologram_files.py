"""The files of a folder of holograms. Each is written whole or not at all, and replaces no other."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from PIL import Image, PngImagePlugin

from oamflow.core.json_text import to_json
from oamflow.core.outputs import writing
from oamflow.core.stream import Array


def check_folder(folder: Path, suffix: str, eight_bits: bool) -> None:
    """Raise ValueError unless the folder is new or empty, and images with this `suffix` can hold the grey levels."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise ValueError(f"{folder} exists, and is not an empty folder; choose another `folder`")
    if suffix == "bmp" and not eight_bits:
        raise ValueError("a BMP has only 256 grey levels; choose png or tif as the `format`")


def write_image(path: Path, levels: Array, description: Mapping[str, Any] | None = None) -> None:
    """Write grey levels, uint8 or uint16 [y, x], in the format of the path's ending: .png, .bmp or .tif.

    A PNG or a TIFF holds any `description` as JSON, in its own field of that name.
    """
    options: dict[str, Any] = {"compress_level": 1}
    if description:
        options |= {"description": to_json(description), "pnginfo": PngImagePlugin.PngInfo()}
        options["pnginfo"].add_text("Description", options["description"])
    with writing(path, overwrite=False) as file:
        Image.fromarray(levels).save(file, "tiff" if path.suffix == ".tif" else path.suffix[1:], **options)


def write_description(path: Path, description: Mapping[str, Any]) -> None:
    """Write the description of the panel and the holograms as JSON."""
    with writing(path, overwrite=False) as file:
        file.write(to_json(description, indent=2).encode() + b"\n")
