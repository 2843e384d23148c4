"""Read Ophir BeamGage's HDF5 files, in which each frame is one flat row in a group that also gives its size."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from oamflow.formats.recordings.frames import Chunk, Deferred, Frames, ReadOptions, Unreadable, checked_frame_bytes


def frame_groups(file: Any, options: ReadOptions) -> list[Any]:
    """List the frames' groups in an open HDF5 file, in order, or only the group that the option `dataset` names.

    The list is empty if BeamGage did not write the file.
    """
    numbers = sorted((name for name in file.get("BG_DATA", ()) if name.isdecimal()), key=int)
    names = [f"BG_DATA/{number}" for number in numbers]
    if options.dataset:
        names = [name for name in names if options.dataset.strip("/") in (name, f"{name}/DATA")]
    return [file[name] for name in names if all(f"{name}/{part}" in file for part in ("DATA", "RAWFRAME/WIDTH"))]


def read_groups(groups: list[Any]) -> Iterator[Chunk]:
    """Yield the image in each of the groups that `frame_groups` found."""
    for group in groups:
        height, width = (int(group[f"RAWFRAME/{name}"][...].item()) for name in ("HEIGHT", "WIDTH"))
        checked_frame_bytes((height, width), (data := group["DATA"]).dtype)
        if data.size != height * width:
            raise Unreadable(
                f"has {data.size:,} values in {data.name} for {width} × {height} pixels; "
                "if BeamGage compressed the frames, save them without that"
            )
        yield Deferred(1, (data.dtype, height, width), partial(_load_image, data, height, width))


def _load_image(dataset: Any, height: int, width: int) -> Frames:
    return Frames("image", dataset[...].reshape(1, height, width))
