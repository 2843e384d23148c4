"""HDF5, which MATLAB 7.3, NeXus and BeamGage files are too."""

import contextlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from oamflow.core.stream import Array
from oamflow.formats.recordings.arrays import beamgage
from oamflow.formats.recordings.arrays.frame_axes import Stack, choose, frames_of
from oamflow.formats.recordings.frames import Frames, ReadOptions, Unreadable, format_names, import_extra

_NEXUS_DATA = re.compile(r"entry\d*/data/[^/]+")
_PART = re.compile(r"(entry/data/data)_\d{6}")  # A Dectris detector spreads one series over several files.
_MOST_UNWRITTEN_BYTES = 2**30


def read(path: Path, options: ReadOptions) -> Iterator[Frames]:
    with import_extra("hdf5", "h5py", "HDF5").File(path, "r") as file:
        if groups := beamgage.frame_groups(file, options):
            yield from beamgage.frames_in(groups)
            return
        matlab = file.userblock_size == 512 and _starts_with_matlab(path)
        for dataset in _chosen(file, options):
            _check_filters(dataset)
            if absent := [source.name for source in _sources(dataset) if not source.is_file()]:
                raise Unreadable(
                    f"takes its frames from {format_names(absent)}, which cannot be found; put them beside it"
                )
            stack = _written(dataset, _stack(dataset), options)
            yield from frames_of(stack.transposed() if matlab else stack, _with_size(dataset, options), matlab)


def files_behind(path: Path, options: ReadOptions) -> set[Path]:
    """The other files whose frames this one gives."""
    found = set()
    with (
        contextlib.suppress(Exception),
        import_extra("hdf5", "h5py", "HDF5").File(path, "r") as file,
    ):  # `read` reports what fails.
        for dataset in _chosen(file, replace(options, note=lambda _: None)):
            found |= {Path(dataset.file.filename), *_sources(dataset)}
    return {each.resolve() for each in found} - {path.resolve()}


def _starts_with_matlab(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(6) == b"MATLAB"


@dataclass
class _Contents:
    """A file's arrays of numbers by name, with those behind links, and where each broken link points."""

    arrays: dict[str, Any] = field(default_factory=dict)
    linked: set[str] = field(default_factory=set)
    broken: dict[str, str] = field(default_factory=dict)

    @staticmethod
    def of(file: Any) -> "_Contents":
        """What has several names is listed once, under its own if it is in this file."""
        import h5py

        found, seen = _Contents(), {file}
        own: list[tuple[str, Any, str]] = [(key, file, key) for key in reversed(list(file)) if key[0] != "#"]
        links: list[tuple[str, Any, str]] = []
        behind_link = False
        while own or links:
            if not own:
                own, links, behind_link = links[::-1], [], True
            name, group, key = own.pop()
            link = group.get(key, getlink=True)
            if not (behind_link or isinstance(link, h5py.HardLink)):
                links.append((name, group, key))
            elif (item := _followed(group, key)) is None:
                found.broken[name] = getattr(link, "filename", None) or getattr(link, "path", name)
            elif item not in seen:
                seen.add(item)
                if isinstance(item, h5py.Group):
                    own += [(f"{name}/{key}", item, key) for key in reversed(list(item))]
                elif _holds_numbers(item):
                    found.arrays[name] = item
                    found.linked |= {name} if behind_link else set()
        return found


def _followed(group: Any, name: str) -> Any:
    with contextlib.suppress(KeyError, OSError, RuntimeError):  # The last is for a link that leads to itself.
        return group[name]


def _holds_numbers(item: Any) -> bool:
    if not getattr(item, "shape", None) or item.attrs.get("MATLAB_class") == b"char":
        return False
    return item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag")


def _chosen(file: Any, options: ReadOptions) -> list[Any]:
    """The dataset that holds the frames, or the parts of one series."""
    if options.dataset and _holds_numbers(named := _followed(file, options.dataset)):
        return [named]
    contents = _Contents.of(file)
    arrays, broken = contents.arrays, contents.broken
    nexus = {name for name in arrays if _NEXUS_DATA.fullmatch(name)}
    for name, target in broken.items():
        asked = name == options.dataset.strip("/") if options.dataset else not nexus and _NEXUS_DATA.fullmatch(name)
        if asked or not (options.dataset or any(each.ndim > 1 for each in arrays.values())):
            raise Unreadable(f"links {name} to {target}, which cannot be opened; keep linked files beside it")
    if broken:
        options.note(f"left out, as their targets cannot be opened: the links {format_names(list(broken))}")
    if not options.dataset and (parts := sorted(filter(_PART.fullmatch, arrays))):
        return [arrays[name] for name in parts]
    minor = arrays.keys() - nexus if nexus else contents.linked
    return [arrays[choose({name: each.shape for name, each in arrays.items()}, options, minor)]]


def _sources(dataset: Any) -> list[Path]:
    """The files of a virtual dataset. HDF5 would give zeros for one that is absent."""
    if not dataset.is_virtual:
        return []
    folder = Path(dataset.file.filename).parent
    names = {source.file_name for source in dataset.virtual_sources()} - {"."}
    places = [(folder / name, Path(name), folder / Path(name).name) for name in sorted(names) if "%b" not in name]
    return [next(filter(Path.is_file, each), each[0]) for each in places]


def _check_filters(dataset: Any) -> None:
    """Load the plug-ins for a compression that HDF5 itself lacks."""
    import h5py

    properties = dataset.id.get_create_plist()
    for number, *_ in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            import_extra("formats", "hdf5plugin", f"HDF5 compressed with filter {number}")
        if not h5py.h5z.filter_avail(number):
            raise Unreadable(f"is compressed with HDF5 filter {number}, for which no plug-in is installed")


def _with_size(dataset: Any, options: ReadOptions) -> ReadOptions:
    """Images that are stored as rows may have their width and height as attributes."""
    names = {name.lower(): name for name in dataset.attrs}
    with contextlib.suppress(KeyError, TypeError, ValueError):
        width, height = (int(np.asarray(dataset.attrs[names[name]]).item()) for name in ("width", "height"))
        if (
            min(width, height) > 1
            and dataset.shape[-1] == width * height
            and not (options.size or options.kind == "ring")
        ):
            return replace(options, size=(width, height))
    return options


def _stack(dataset: Any) -> Stack:
    stack = Stack.of(dataset)
    if not dataset.dtype.names:
        return stack
    dtype = np.result_type(dataset.dtype["real"], np.complex64)  # MATLAB's complex numbers are pairs.

    def take(axis: int, start: int, stop: int) -> Array:
        pairs = stack.take(axis, start, stop)
        return np.asarray(pairs["real"] + 1j * pairs["imag"], dtype)

    return Stack(stack.shape, dtype, take)


def _written(dataset: Any, stack: Stack, options: ReadOptions) -> Stack:
    """HDF5 gives a fill value for what was never written, however much is claimed. End where the storage does."""
    if dataset.is_virtual or dataset.external or not dataset.size:
        return stack
    if not dataset.chunks:
        if not dataset.id.get_storage_size():
            raise Unreadable(f"claims values for {dataset.name}, but none was ever written")
        return stack
    grid = [-(-length // chunk) for length, chunk in zip(dataset.shape, dataset.chunks, strict=True)]
    if dataset.id.get_num_chunks() == math.prod(grid):
        return stack
    origins: list[tuple[int, ...]] = []
    dataset.id.chunk_iter(lambda chunk: origins.append(chunk.chunk_offset))
    ends: dict[int, int] = {}

    def take(axis: int, start: int, stop: int) -> Array:
        if axis not in ends:
            firsts, chunks = np.unique([origin[axis] for origin in origins], return_counts=True)
            ends[axis] = _note_holes(dataset, axis, firsts.tolist(), options)
            if (chunks < math.prod(grid) // grid[axis]).any():
                options.note(f"parts of some frames were never written, and hold the fill value {dataset.fillvalue}")
        return stack.take(axis, start, max(start, min(stop, ends[axis])))

    return replace(stack, take=take)


def _note_holes(dataset: Any, axis: int, firsts: list[int], options: ReadOptions) -> int:
    """Say which frames along an axis were never written, given where its chunks start. Give the end of the last."""
    chunk, length = dataset.chunks[axis], dataset.shape[axis]
    ends = [0, *(min(first + chunk, length) for first in firsts)]
    unit = "row" if dataset.ndim == 2 else "frame"
    if holes := [(end, first - 1) for end, first in zip(ends, firsts, strict=False) if first > end]:
        absent = sum(last - first + 1 for first, last in holes)
        if absent > ends[-1] / 2 and absent * (dataset.nbytes // length) > _MOST_UNWRITTEN_BYTES:
            raise Unreadable(f"claims {ends[-1]:,} {unit}s, of which {absent:,} were never written")
        which = format_names([f"{first} to {last}" if last > first else str(first) for first, last in holes])
        said = (
            f"{unit} {which} was never written, and holds"
            if absent == 1
            else f"{unit}s {which} were never written, and hold"
        )
        options.note(f"{said} the fill value {dataset.fillvalue}")
    if ends[-1] < length:
        options.note(f"the {unit}s from {ends[-1]} on were never written")
    return ends[-1]
