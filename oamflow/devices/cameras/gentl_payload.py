"""Find the image in a GenTL buffer, according to its payload type. Importing this module loads the GenTL library."""

import contextlib
from typing import Any

from genicam import gentl
from harvesters.util.pfnc import dict_by_ints

from oamflow.formats.sample_types import PIXEL_FORMATS

_PayloadType = gentl.PAYLOADTYPE_INFO_IDS
_PAYLOAD_NAMES = {each.value: each.name.removeprefix("PAYLOAD_TYPE_") for each in _PayloadType}
# An older producer may not know the type, or call an image with chunks after it CHUNK_DATA.
_SINGLE_IMAGE_TYPES = (
    None,
    _PayloadType.PAYLOAD_TYPE_UNKNOWN,
    _PayloadType.PAYLOAD_TYPE_IMAGE,
    _PayloadType.PAYLOAD_TYPE_CHUNK_DATA,
)
_GENDC_SIGNATURE = b"GNDC"
_GENDC_2D = 0x4200  # The type of a part that is an uncompressed image.


def find_image(buffer: Any, pixel_format: str, width: int, height: int) -> tuple[int, int]:
    """Return the offset of the image's first pixel in a buffer and the padding after each row, both in bytes.

    Raise ValueError if the buffer holds no uncompressed image of this format and size.
    """
    kind = optional_info(buffer, "payload_type")
    if kind in _SINGLE_IMAGE_TYPES:
        if kind != _PayloadType.PAYLOAD_TYPE_IMAGE and buffer.raw_buffer.startswith(_GENDC_SIGNATURE):
            raise ValueError("its producer does not know GenDC; set `features: {GenDCStreamingMode: Off}`")
        return optional_info(buffer, "image_offset") or 0, optional_info(buffer, "padding_x") or 0
    if kind == _PayloadType.PAYLOAD_TYPE_MULTI_PART:
        parts = buffer.parts
    elif kind == _PayloadType.PAYLOAD_TYPE_GENDC:
        intensity = gentl.ComponentIDValue.Intensity
        components = sorted(buffer.components, key=lambda component: component.component_id_value != intensity)
        parts = [part for component in components for part in component.parts if part.part_type == _GENDC_2D]
    else:
        raise ValueError(
            f"its buffers have the payload type {_PAYLOAD_NAMES.get(kind, kind)}, and not an uncompressed image"
        )
    sample = PIXEL_FORMATS[pixel_format]
    # The driver cannot read a part's `data_type`, so a compressed part is recognised by being too short.
    for part in parts:
        same_format = PIXEL_FORMATS.get(dict_by_ints.get(optional_info(part, "data_format"))) is sample
        if (
            same_format
            and (part.width, part.height) == (width, height)
            and 8 * part.data_size >= sample.bits * width * height
        ):
            return part.data_offset, optional_info(part, "x_padding") or 0
    raise ValueError(
        f"its {_PAYLOAD_NAMES[kind]} buffers hold no {pixel_format} image of {width} × {height}; "
        "choose one with ComponentSelector and ComponentEnable under `features`"
    )


def optional_info(source: Any, name: str) -> int | None:
    """Return an integer property of a buffer or of one of its parts, or None if the producer does not supply it."""
    with contextlib.suppress(gentl.GenericException):
        return int(getattr(source, name))
    return None
