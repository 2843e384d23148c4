"""Find the files that make up a recording, given a file, a folder or a glob pattern."""

import glob
from collections import Counter
from pathlib import Path

from natsort import natsorted, ns

from oamflow.core.files import is_partial
from oamflow.formats.recordings import journal
from oamflow.formats.recordings.arrays import hdf5
from oamflow.formats.recordings.frames import ReadOptions, format_names
from oamflow.formats.recordings.identify import TABLE_READER, identify_reader
from oamflow.formats.recordings.signals import sigmf

_INSTRUMENT_READERS = (
    "images.fits.read",
    "signals.tdms.read",
    "images.sif.read",
    "images.spe.read",
    "signals.sigmf.read_compressed",
)


def recording_files(path: Path, options: ReadOptions) -> list[Path]:
    """List the files that hold a recording's frames, in natural order. Note any other files that are left out.

    Raise ValueError if there are none.
    """
    if path.is_file():
        return [path if options.raw else _file_to_open(path)]
    if path.is_dir():
        found = [file for file in path.iterdir() if not (file.name.startswith(".") or is_partial(file))]
    elif path.exists():
        raise ValueError(f"{path} is a pipe or a device; a recording is a file or a folder")
    elif path.with_name(path.name + sigmf.META_SUFFIX).is_file():
        return [path.with_name(path.name + sigmf.META_SUFFIX)]
    elif not (found := [Path(name) for name in glob.glob(str(path), recursive=True)]):  # noqa: PTH207
        raise ValueError(f"no file matches {path}" if glob.has_magic(str(path)) else f"there is no file {path}")
    elif "partial" not in path.name:
        found = [file for file in found if not is_partial(file)]
    found = natsorted(
        {_file_to_open(file) for file in found if not file.name.endswith(journal.SUFFIX)}, _sort_key, alg=ns.PATH
    )
    kept = _frame_files([file for file in found if file.is_file()], options)
    if not kept:
        raise ValueError(f"{path} holds no recordings" + "; folders in it are not searched" * bool(found))
    if left_out := [file.name for file in found if file not in kept]:
        options.note(f"left out, as not frames of this recording: {format_names(left_out)}")
    return _without_linked(kept, options)


def files_read(path: Path, options: ReadOptions) -> list[Path]:
    """List every file that reading a recording opens, including journals, SigMF data and linked HDF5 files."""
    files = recording_files(path, options)
    companions = [
        *map(journal.journal_path, files),
        *(file.with_suffix(sigmf.DATA_SUFFIX) for file in files if file.suffix == sigmf.META_SUFFIX),
        *(
            other
            for file in files
            if identify_reader(file) == "arrays.hdf5.read"
            for other in hdf5.linked_files(file, options)
        ),
    ]
    return [*files, *(file for file in companions if file.is_file())]


def _sort_key(path: Path) -> tuple[str, str]:
    return str(path).casefold(), str(path)


def _file_to_open(path: Path) -> Path:
    """Return the metadata file for a SigMF data file, and any other path unchanged."""
    meta = path.with_name(path.stem + sigmf.META_SUFFIX)
    return meta if path.suffix == sigmf.DATA_SUFFIX and meta.is_file() else path


def _frame_files(files: list[Path], options: ReadOptions) -> dict[Path, str | None]:
    """Choose the files that hold frames, and map each to the name of its reader.

    Text files among binary ones are logs or notes. If instruments' native files are mixed with other binary files, the
    smaller group is taken for previews or exports. An unrecognised file with the same suffix as the frames is kept, so
    that it is reported as damaged.
    """
    readers = {} if options.raw else {file: identify_reader(file) for file in files}
    binary = {file for file in readers if readers[file] not in (None, TABLE_READER)}
    native = {file for file in binary if readers[file] in _INSTRUMENT_READERS}
    if binary := native if len(native) > len(binary - native) else binary - native:
        suffixes = {file.suffix.lower() for file in binary}
    else:
        sizes = Counter[str]()
        for file in files:
            sizes[file.suffix.lower()] += file.stat().st_size
        suffixes = {suffix for suffix, _ in sizes.most_common(1)}
    return {file: readers.get(file) for file in files if file.suffix.lower() in suffixes}


def _without_linked(readers: dict[Path, str | None], options: ReadOptions) -> list[Path]:
    """Leave out the HDF5 files that another one links to, since their frames would be read twice."""
    hdf5_files = [file for file, reader in readers.items() if reader == "arrays.hdf5.read"]
    linked = {other for file in hdf5_files for other in hdf5.linked_files(file, options)}
    return [file for file in readers if not linked or file.resolve() not in linked]
