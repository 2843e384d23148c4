"""Read HDF5 files, including MATLAB 7.3, NeXus and BeamGage files."""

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
from oamflow.formats.recordings.arrays.frame_axes import LazyArray, choose_array, read_array_frames
from oamflow.formats.recordings.frames import Chunk, ReadOptions, Unreadable, format_names, import_extra

_NEXUS_DATA = re.compile(r"entry\d*/data/[^/]+")
_SERIES_PART = re.compile(r"(entry/data/data)_\d{6}")  # A Dectris detector spreads one series over several files.
_MAX_UNWRITTEN_BYTES = 2**30


def read(path: Path, options: ReadOptions) -> Iterator[Chunk]:
    """Yield the frames of the dataset that the option `dataset` names, or of the only one that could hold frames."""
    with options.keep_open(import_extra("hdf5", "h5py", "HDF5").File(path, "r")) as file:
        if groups := beamgage.frame_groups(file, options):
            yield from beamgage.read_groups(groups)
            return
        matlab = file.userblock_size == 512 and _starts_with_matlab(path)
        for dataset in _choose_datasets(file, options):
            _load_filters(dataset)
            if absent := [source.name for source in _virtual_source_files(dataset) if not source.is_file()]:
                raise Unreadable(
                    f"takes its frames from {format_names(absent)}, which cannot be found; put them beside it"
                )
            array = _limit_to_written(dataset, _as_lazy_array(dataset), options)
            array = array.transposed() if matlab else array
            yield from read_array_frames(array, _with_size_from_attributes(dataset, options), matlab)


def linked_files(path: Path, options: ReadOptions) -> set[Path]:
    """Return the resolved paths of the other files that hold this file's frames, through links or virtual datasets."""
    found = set()
    # Errors are left for `read` to report.
    with contextlib.suppress(Exception), import_extra("hdf5", "h5py", "HDF5").File(path, "r") as file:
        for dataset in _choose_datasets(file, replace(options, note=lambda _: None)):
            found |= {Path(dataset.file.filename), *_virtual_source_files(dataset)}
    return {each.resolve() for each in found} - {path.resolve()}


def _starts_with_matlab(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(6) == b"MATLAB"


@dataclass
class _Hdf5Contents:
    """A file's numeric datasets by name, the names that are reached through links, and each broken link's target."""

    arrays: dict[str, Any] = field(default_factory=dict)
    linked: set[str] = field(default_factory=set)
    broken: dict[str, str] = field(default_factory=dict)

    @staticmethod
    def of(file: Any) -> "_Hdf5Contents":
        """Walk an open file. A dataset with several names is listed once, under a hard link's name if it has one."""
        import h5py

        found, seen = _Hdf5Contents(), {file}
        pending: list[tuple[str, Any, str]] = [(key, file, key) for key in reversed(list(file)) if key[0] != "#"]
        links: list[tuple[str, Any, str]] = []
        behind_link = False
        while pending or links:
            if not pending:
                pending, links, behind_link = links[::-1], [], True
            name, group, key = pending.pop()
            link = group.get(key, getlink=True)
            if not (behind_link or isinstance(link, h5py.HardLink)):
                links.append((name, group, key))
            elif (item := _open_item(group, key)) is None:
                found.broken[name] = getattr(link, "filename", None) or getattr(link, "path", name)
            elif item not in seen:
                seen.add(item)
                if isinstance(item, h5py.Group):
                    pending += [(f"{name}/{key}", item, key) for key in reversed(list(item))]
                elif _holds_numbers(item):
                    found.arrays[name] = item
                    found.linked |= {name} if behind_link else set()
        return found


def _open_item(group: Any, name: str) -> Any:
    """Return a group's member, or None if it is absent or its link is broken."""
    with contextlib.suppress(KeyError, OSError, RuntimeError):  # RuntimeError means that a link leads to itself.
        return group[name]


def _holds_numbers(item: Any) -> bool:
    if not getattr(item, "shape", None) or item.attrs.get("MATLAB_class") == b"char":
        return False
    return item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag")


def _choose_datasets(file: Any, options: ReadOptions) -> list[Any]:
    """Return the dataset that holds the frames or, for a series in several parts, each part in order."""
    if options.dataset and _holds_numbers(named := _open_item(file, options.dataset)):
        return [named]
    contents = _Hdf5Contents.of(file)
    arrays, broken = contents.arrays, contents.broken
    nexus = {name for name in arrays if _NEXUS_DATA.fullmatch(name)}
    for name, target in broken.items():
        asked = name == options.dataset.strip("/") if options.dataset else not nexus and _NEXUS_DATA.fullmatch(name)
        if asked or not (options.dataset or any(each.ndim > 1 for each in arrays.values())):
            raise Unreadable(f"links {name} to {target}, which cannot be opened; keep linked files beside it")
    if broken:
        options.note(f"left out, as their targets cannot be opened: the links {format_names(list(broken))}")
    if not options.dataset and (parts := sorted(filter(_SERIES_PART.fullmatch, arrays))):
        return [arrays[name] for name in parts]
    minor = arrays.keys() - nexus if nexus else contents.linked
    return [arrays[choose_array({name: each.shape for name, each in arrays.items()}, options, minor)]]


def _virtual_source_files(dataset: Any) -> list[Path]:
    """List the source files of a virtual dataset. HDF5 would silently read zeros from one that is missing."""
    if not dataset.is_virtual:
        return []
    folder = Path(dataset.file.filename).parent
    names = {source.file_name for source in dataset.virtual_sources()} - {"."}
    candidates = [(folder / name, Path(name), folder / Path(name).name) for name in sorted(names) if "%b" not in name]
    return [next(filter(Path.is_file, each), each[0]) for each in candidates]


def _load_filters(dataset: Any) -> None:
    """Load the plug-ins for any compression filter that HDF5 lacks. Raise `Unreadable` if there is none."""
    import h5py

    properties = dataset.id.get_create_plist()
    for number, *_ in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            import_extra("formats", "hdf5plugin", f"HDF5 compressed with filter {number}")
        if not h5py.h5z.filter_avail(number):
            raise Unreadable(f"is compressed with HDF5 filter {number}, for which no plug-in is installed")


def _with_size_from_attributes(dataset: Any, options: ReadOptions) -> ReadOptions:
    """Set the option `size` from the attributes `width` and `height`, if each row of the dataset is such an image."""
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


def _as_lazy_array(dataset: Any) -> LazyArray:
    array = LazyArray.of(dataset)
    if not dataset.dtype.names:
        return array
    dtype = np.result_type(dataset.dtype["real"], np.complex64)  # MATLAB's complex numbers are pairs.

    def read_slice(axis: int, start: int, stop: int) -> Array:
        pairs = array.read_slice(axis, start, stop)
        return np.asarray(pairs["real"] + 1j * pairs["imag"], dtype)

    return LazyArray(array.shape, dtype, read_slice)


def _limit_to_written(dataset: Any, array: LazyArray, options: ReadOptions) -> LazyArray:
    """Make an array end at the dataset's last written chunk, and note any unwritten frames before that.

    HDF5 returns a fill value for everything that was never written, however large the dataset claims to be.
    """
    if dataset.is_virtual or dataset.external or not dataset.size:
        return array
    if not dataset.chunks:
        if not dataset.id.get_storage_size():
            raise Unreadable(f"claims values for {dataset.name}, but none was ever written")
        return array
    grid = [-(-length // chunk) for length, chunk in zip(dataset.shape, dataset.chunks, strict=True)]
    if dataset.id.get_num_chunks() == math.prod(grid):
        return array
    origins: list[tuple[int, ...]] = []
    dataset.id.chunk_iter(lambda chunk: origins.append(chunk.chunk_offset))
    ends: dict[int, int] = {}

    def written_end(axis: int) -> int:
        if axis not in ends:
            chunk_starts, chunks = np.unique([origin[axis] for origin in origins], return_counts=True)
            ends[axis] = _note_unwritten(dataset, axis, chunk_starts.tolist(), options)
            if (chunks < math.prod(grid) // grid[axis]).any():
                options.note(f"parts of some frames were never written, and hold the fill value {dataset.fillvalue}")
        return ends[axis]

    def read_slice(axis: int, start: int, stop: int) -> Array:
        return array.read_slice(axis, start, max(start, min(stop, written_end(axis))))

    return replace(array, read_slice=read_slice, is_stored=lambda axis, stop: stop <= written_end(axis))


def _note_unwritten(dataset: Any, axis: int, chunk_starts: list[int], options: ReadOptions) -> int:
    """Note the frames along an axis that were never written, and return the index at which the written ones end.

    `chunk_starts` are the indices along that axis at which the written chunks start.
    """
    chunk, length = dataset.chunks[axis], dataset.shape[axis]
    ends = [0, *(min(first + chunk, length) for first in chunk_starts)]
    unit = "row" if dataset.ndim == 2 else "frame"
    if holes := [(end, first - 1) for end, first in zip(ends, chunk_starts, strict=False) if first > end]:
        absent = sum(last - first + 1 for first, last in holes)
        if absent > ends[-1] / 2 and absent * (dataset.nbytes // length) > _MAX_UNWRITTEN_BYTES:
            raise Unreadable(f"claims {ends[-1]:,} {unit}s, of which {absent:,} were never written")
        which = format_names([f"{first} to {last}" if last > first else str(first) for first, last in holes])
        subject = (
            f"{unit} {which} was never written, and holds"
            if absent == 1
            else f"{unit}s {which} were never written, and hold"
        )
        options.note(f"{subject} the fill value {dataset.fillvalue}")
    if ends[-1] < length:
        options.note(f"the {unit}s from {ends[-1]} on were never written")
    return ends[-1]
