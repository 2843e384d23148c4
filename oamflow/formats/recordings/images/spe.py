"""Read Princeton Instruments' SPE files, versions 2 and 3.

imageio reads the header and finds the footer. It does not read the frames, because it ignores the regions and the time
stamps between frames that the footer describes.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from oamflow.formats.recordings.arrays.frame_axes import camera_frames, choose_array
from oamflow.formats.recordings.frames import Chunk, ReadOptions, Unreadable, checked_frame_bytes, import_extra
from oamflow.formats.recordings.raw import read_contiguous_frames
from oamflow.formats.sample_types import SampleType

_HEADER_BYTES = 4100


def read(path: Path, options: ReadOptions) -> Iterator[Chunk]:
    """Yield the frames of an SPE file. If each frame has several regions, the option `dataset` chooses one."""
    import_extra("formats", "imageio", "Princeton Instruments SPE")
    import imageio.v3

    with options.keep_open(path.open("rb")) as file:
        with imageio.v3.imopen(file, "r", plugin="SPE", check_filesize=False) as spe:
            properties, footer = spe.properties(), spe.metadata(sdt_control=False).get("__xml")
        count, dtype = properties.shape[0], np.dtype(properties.dtype).newbyteorder("<")
        shape, start, stride = properties.shape[1:], 0, math.prod(properties.shape[1:])
        if footer is not None:
            count, shape, start, stride = _parse_footer(footer, dtype.itemsize, options)
        checked_frame_bytes(shape, dtype)
        if count < 1 or not 0 <= start <= stride - math.prod(shape):
            raise Unreadable(f"has a damaged SPE header, which claims {count:,} frames of {stride:,} values")
        file.seek(_HEADER_BYTES)
        for readouts in read_contiguous_frames(file, SampleType.of(dtype), [stride], count):
            images = readouts.then(lambda data: data[:, start : start + math.prod(shape)].reshape(-1, *shape))
            yield camera_frames(images, shape, options)


def _parse_footer(footer: bytes, sample_bytes: int, options: ReadOptions) -> tuple[int, tuple[int, ...], int, int]:
    """Return the number of frames, the chosen region's shape, its offset within a frame, and the frames' stride.

    The offset and the stride are counted in samples.
    """
    try:
        frame = ElementTree.fromstring(footer.rstrip(b"\0")).find("{*}DataFormat/{*}DataBlock")
    except ElementTree.ParseError:
        frame = None
    if frame is None:
        raise Unreadable("is truncated or damaged: the footer that describes its frames cannot be read")
    regions = {str(number): block.attrib for number, block in enumerate(frame.findall("{*}DataBlock"), 1)}
    shapes = {name: (int(region["height"]), int(region["width"])) for name, region in regions.items()}
    name = choose_array(shapes, options)
    start = sum(int(region["stride"]) for region in list(regions.values())[: int(name) - 1])
    return int(frame.attrib["count"]), shapes[name], start // sample_bytes, int(frame.attrib["stride"]) // sample_bytes
