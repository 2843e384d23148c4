"""Which format a file is in, by its content, and which files a folder or a pattern stands for."""

import glob
import re
from collections import Counter
from pathlib import Path

from natsort import natsorted, ns

from oamflow.core.encoding import encoding_of
from oamflow.core.files import is_partial
from oamflow.formats import journal, sigmf
from oamflow.formats.frames import Reading

TABLE = "table.read"
# Each reader is a module of this package and a function, so that only the one that is needed is imported.
_SIGNATURES = {
    rb"\x93NUMPY": "npy.read",
    rb"PK\x03\x04": "npy.read_archive",
    rb"II[*+]\0|MM\0[*+]": "tiff.read",
    rb"\x89PNG|\xff\xd8\xff|BM.{12}[\x0c-\x7c]\0\0\0|GIF8[79]a|RIFF....WEBP": "pictures.read",
    rb"P[2356]\s+[#\d]": "netpbm.read",
    rb"(?:.{512}|.{1024}|.{2048})?\x89HDF\r\n": "hdf5.read",
    rb"MATLAB 5|.{124}(?:\0\x01IM|\x01\0MI)": "matlab.read",
    rb"(?:RIFF|RF64|BW64)....WAVE": "wav.read",
    rb"RIFF....AVI |....(?:ftyp|moov|mdat|wide)|\x1aE\xdf\xa3|YUV4MPEG2|nut/multi|0&\xb2u|\0\0\x01\xba": "video.read",
    rb".{257}ustar": "sigmf.read_archive",
}


def reader_of(path: Path) -> str | None:
    with path.open("rb") as file:
        head = file.read(4096)
    for signature, reader in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return reader
    text = head.decode(encoding_of(head), "ignore").lstrip("\ufeff")
    if not text.strip() or re.search(r"[\0-\x08\x0e-\x19]", text):
        return None
    if json := re.match(r'\s*\{\s*"(\w*)', text):
        return "sigmf.read" if json[1] in ("global", "captures", "annotations") else None
    return TABLE


def files_of(path: Path, reading: Reading) -> list[Path]:
    """In natural order, with a word about any that are left out."""
    if path.is_file():
        return [path if reading.raw else _entry(path)]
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
    kept = _recordings([each for each in found if each.is_file()], reading)
    if not kept:
        raise ValueError(f"{path} holds no recordings" + "; folders in it are not searched" * bool(found))
    if left := [each.name for each in found if each not in kept]:
        names = ", ".join(left[:5]) + f" and {len(left) - 5:,} more" * (len(left) > 5)
        reading.note(f"left out, as not frames of this recording: {names}")
    return list(kept)


def files_read(path: Path, reading: Reading) -> list[Path]:
    """A recording's files, with the journals and the SigMF data that go with them."""
    files = files_of(path, reading)
    beside = [
        *map(journal.beside, files),
        *(each.with_suffix(sigmf.DATA) for each in files if each.suffix == sigmf.META),
    ]
    return [*files, *(each for each in beside if each.is_file())]


def _order(path: Path) -> tuple[str, str]:
    return str(path).casefold(), str(path)


def _entry(path: Path) -> Path:
    """SigMF data is read through its metadata."""
    meta = path.with_name(path.stem + sigmf.META)
    return meta if path.suffix == sigmf.DATA and meta.is_file() else path


def _recordings(files: list[Path], reading: Reading) -> dict[Path, None]:
    """Text beside binary frames is a log or notes. An unknown file that is named like a frame is a damaged one."""
    readers = {} if reading.raw else {each: reader_of(each) for each in files}
    binary = {each for each in readers if readers[each] not in (None, TABLE)}
    if binary:
        suffixes = {each.suffix.lower() for each in binary}
    else:
        sizes = Counter[str]()
        for each in files:
            sizes[each.suffix.lower()] += each.stat().st_size
        suffixes = {suffix for suffix, _ in sizes.most_common(1)}
    return dict.fromkeys(each for each in files if each.suffix.lower() in suffixes)
