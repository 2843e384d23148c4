"""Find the image in a GenTL buffer, by the buffer's payload type. Importing this module loads the driver."""

import contextlib
from typing import Any

from genicam import gentl
from harvesters.util.pfnc import dict_by_ints

from oamflow.formats.sample_types import PIXEL_FORMATS

_Type = gentl.PAYLOADTYPE_INFO_IDS
_NAMES = {each.value: each.name.removeprefix("PAYLOAD_TYPE_") for each in _Type}
# An older producer may not know the type, or call an image with chunks after it CHUNK_DATA.
_ONE_IMAGE = (None, _Type.PAYLOAD_TYPE_UNKNOWN, _Type.PAYLOAD_TYPE_IMAGE, _Type.PAYLOAD_TYPE_CHUNK_DATA)
_GENDC_SIGNATURE = b"GNDC"
_GENDC_2D = 0x4200  # The type of a part that is an uncompressed image.


def find_image(buffer: Any, pixel_format: str, width: int, height: int) -> tuple[int, int]:
    """The offset of the image's first pixel and the padding after each row, in bytes. ValueError if there is none."""
    kind = ask(buffer, "payload_type")
    if kind in _ONE_IMAGE:
        if kind != _Type.PAYLOAD_TYPE_IMAGE and buffer.raw_buffer.startswith(_GENDC_SIGNATURE):
            raise ValueError("its producer does not know GenDC; set `features: {GenDCStreamingMode: Off}`")
        return ask(buffer, "image_offset") or 0, ask(buffer, "padding_x") or 0
    if kind == _Type.PAYLOAD_TYPE_MULTI_PART:
        parts = buffer.parts
    elif kind == _Type.PAYLOAD_TYPE_GENDC:
        intensity = gentl.ComponentIDValue.Intensity
        components = sorted(buffer.components, key=lambda each: each.component_id_value != intensity)
        parts = [part for component in components for part in component.parts if part.part_type == _GENDC_2D]
    else:
        raise ValueError(f"its buffers have the payload type {_NAMES.get(kind, kind)}, and not an uncompressed image")
    sample = PIXEL_FORMATS[pixel_format]
    for part in parts:  # The driver cannot read a part's `data_type`, but one that is compressed is too short.
        alike = PIXEL_FORMATS.get(dict_by_ints.get(ask(part, "data_format"))) is sample
        if (
            alike
            and (part.width, part.height) == (width, height)
            and 8 * part.data_size >= sample.bits * width * height
        ):
            return part.data_offset, ask(part, "x_padding") or 0
    raise ValueError(
        f"its {_NAMES[kind]} buffers hold no {pixel_format} image of {width} × {height}; "
        "choose one with ComponentSelector and ComponentEnable under `features`"
    )


def ask(source: Any, what: str) -> int | None:
    """A number about a buffer or a part of one, or None: a producer need not know."""
    with contextlib.suppress(gentl.GenericException):
        return int(getattr(source, what))
    return None
