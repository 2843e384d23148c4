"""Files."""

import glob
from collections import Counter
from pathlib import Path

from natsort import natsorted, ns

from oamflow.core.files import is_partial
from oamflow.formats.recordings import journal
from oamflow.formats.recordings.arrays import hdf5
from oamflow.formats.recordings.frames import ReadOptions, format_names
from oamflow.formats.recordings.identify import TABLE, reader_of
from oamflow.formats.recordings.signals import sigmf

_INSTRUMENTS = (
    "images.fits.read",
    "signals.tdms.read",
    "images.sif.read",
    "images.spe.read",
    "signals.sigmf.read_compressed",
)


def recording_files(path: Path, options: ReadOptions) -> list[Path]:
    """In natural order, with a word about any that are left out."""
    if path.is_file():
        return [path if options.raw else _entry(path)]
    if path.is_dir():
        found = [each for each in path.iterdir() if not (each.name.startswith(".") or is_partial(each))]
    elif path.exists():
        raise ValueError(f"{path} is a pipe or a device; a recording is a file or a folder")
    elif path.with_name(path.name + sigmf.META).is_file():
        return [path.with_name(path.name + sigmf.META)]
    elif not (found := [Path(name) for name in glob.glob(str(path), recursive=True)]):  # noqa: PTH207
        raise ValueError(f"no file matches {path}" if glob.has_magic(str(path)) else f"there is no file {path}")
    elif "partial" not in path.name:
        found = [each for each in found if not is_partial(each)]
    found = natsorted({_entry(each) for each in found if not each.name.endswith(journal.SUFFIX)}, _order, alg=ns.PATH)
    kept = _recordings([each for each in found if each.is_file()], options)
    if not kept:
        raise ValueError(f"{path} holds no recordings" + "; folders in it are not searched" * bool(found))
    if left := [each.name for each in found if each not in kept]:
        options.note(f"left out, as not frames of this recording: {format_names(left)}")
    return _without_linked(kept, options)


def files_read(path: Path, options: ReadOptions) -> list[Path]:
    """A recording's files, with the journals, the SigMF data and the linked HDF5 files that go with them."""
    files = recording_files(path, options)
    beside = [
        *map(journal.beside, files),
        *(each.with_suffix(sigmf.DATA) for each in files if each.suffix == sigmf.META),
        *(
            other
            for each in files
            if reader_of(each) == "arrays.hdf5.read"
            for other in hdf5.files_behind(each, options)
        ),
    ]
    return [*files, *(each for each in beside if each.is_file())]


def _order(path: Path) -> tuple[str, str]:
    return str(path).casefold(), str(path)


def _entry(path: Path) -> Path:
    """SigMF data is read through its metadata."""
    meta = path.with_name(path.stem + sigmf.META)
    return meta if path.suffix == sigmf.DATA and meta.is_file() else path


def _recordings(files: list[Path], options: ReadOptions) -> dict[Path, str | None]:
    """The files that hold frames, each with its reader.

    Text beside binary frames is a log or notes. An unknown file that is named like a frame is a damaged one. Of an
    instrument's own files and others, the fewer are previews, exports or logs.
    """
    readers = {} if options.raw else {each: reader_of(each) for each in files}
    binary = {each for each in readers if readers[each] not in (None, TABLE)}
    own = {each for each in binary if readers[each] in _INSTRUMENTS}
    if binary := own if len(own) > len(binary - own) else binary - own:
        suffixes = {each.suffix.lower() for each in binary}
    else:
        sizes = Counter[str]()
        for each in files:
            sizes[each.suffix.lower()] += each.stat().st_size
        suffixes = {suffix for suffix, _ in sizes.most_common(1)}
    return {each: readers.get(each) for each in files if each.suffix.lower() in suffixes}


def _without_linked(readers: dict[Path, str | None], options: ReadOptions) -> list[Path]:
    """The frames of an HDF5 file that another links to would come twice."""
    linking = [each for each, reader in readers.items() if reader == "arrays.hdf5.read"]
    behind = {other for each in linking for other in hdf5.files_behind(each, options)}
    return [each for each in readers if not behind or each.resolve() not in behind]
