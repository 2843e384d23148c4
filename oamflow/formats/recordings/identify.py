"""Recognise a file's format from its first bytes, and choose the function that reads it."""

import bz2
import contextlib
import gzip
import lzma
import re
import zipfile
from pathlib import Path

from oamflow.core.encoding import encoding_of
from oamflow.formats.recordings.signals import sigmf

TABLE_READER = "tables.table.read"
# A reader is given by its name within this package, so that only the one that is needed gets imported.
_SIGNATURES = {
    rb"\x93NUMPY": "arrays.npy.read",
    rb"PK\x03\x04": "arrays.npy.read_archive",
    rb"II[*+]\0|MM\0[*+]": "images.tiff.read",
    rb"\x89PNG|\xff\xd8\xff|BM.{12}[\x0c-\x7c]\0\0\0|GIF8[79]a|RIFF....WEBP": "images.pictures.read",
    rb"P[2356]\s+[#\d]": "images.netpbm.read",
    rb"(?:.{512}|.{1024}|.{2048})?\x89HDF\r\n": "arrays.hdf5.read",
    rb"MATLAB 5|.{124}(?:\0\x01IM|\x01\0MI)": "arrays.matlab.read",
    rb"(?:RIFF|RF64|BW64)....WAVE": "signals.wav.read",
    rb"RIFF....AVI |....(?:ftyp|moov|mdat|wide)|\x1aE\xdf\xa3|YUV4MPEG2|nut/multi|0&\xb2u|\0\0\x01\xba": (
        "images.video.read"
    ),
    rb".{257}ustar": "signals.sigmf.read_archive",
    rb"SIMPLE  = ": "images.fits.read",
    rb"TDSm": "signals.tdms.read",
    rb"Andor Technology Multi-Channel File": "images.sif.read",
    rb".{2996}\x67\x45\x23\x01": "images.spe.read",
}
_COMPRESSIONS = {rb"\x1f\x8b\x08": gzip.open, rb"\xfd7zXZ\0": lzma.open, rb"BZh\d1AY": bz2.open}
_UNSUPPORTED = {
    b"|".join(_COMPRESSIONS): "is compressed; unpack it first",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "is an archive; unpack it first",
    rb"\xd0\xcf\x11\xe0": "is an Office file, such as an Excel workbook; save it as CSV",
    rb"%PDF-": "is a PDF document; give the images or the table that it was made from",
    rb"TDSh": "is the index of a TDMS file; give the .tdms file itself",
    rb"RIFX....WAVE|fLaC|OggS|FORM....AIF|riff\x2e\x91": "is sound in a format that is not read; save it as WAV",
    rb"P[147fF]\s+[#\dW]": "is a PBM, PAM or PFM picture, which is not read; save it as PGM, PNG or TIFF",
    rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51": "is JPEG 2000, which is not read; save it as PNG or TIFF",
    rb".{128}DICM|DCIMG|ZISRAWFILE|\xda\xce\xbe\x0a|LUCAM-RECORDER|\xed\xfe\0\0N\0o\0r\0": (
        "is in a camera program's own format, which is not read; export it as TIFF"
    ),
    rb"\x80[\x02-\x05]\x95": "is a Python pickle, which is never loaded; save a plain array with numpy.save",
    rb"version https://git-lfs": "is a Git LFS pointer, and not the file itself; fetch that with git lfs pull",
}


def identify_reader(path: Path) -> str | None:
    """Return the name of the function that reads a file, such as "images.tiff.read", or None if there is none."""
    head = _first_bytes(path)
    if head.startswith(b"PK") and _is_zipped_sigmf(path):
        return "signals.sigmf.read_compressed"
    for signature, reader in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return reader
    if inside := _first_decompressed_bytes(path, head):
        if inside[:6] == b"SIMPLE":
            return "images.fits.read"
        return "signals.sigmf.read_compressed" if b".sigmf-" in inside else None
    text = head.decode(encoding_of(head), "ignore").lstrip("\ufeff")
    if _unsupported_reason(head):
        return None
    if not text.strip() or re.search(r"[\0-\x08\x0e-\x19]", text):
        return "images.spe.read" if path.suffix.lower() == ".spe" else None  # Not every program writes its signature.
    if json := re.match(r'\s*\{\s*"(\w*)', text):
        return "signals.sigmf.read" if json[1] in ("global", "captures", "annotations") else None
    return TABLE_READER


def explain_unsupported(path: Path) -> str:
    """Say why a file has no reader and what to do about it, in words that follow the file's name."""
    if path.suffix == sigmf.DATA_SUFFIX:
        return f"has no {sigmf.META_SUFFIX} file beside it; without one, set `raw` and `detectors`"
    unknown = "is in no format that oamflow knows; if it is raw samples, set `raw` and `size` or `detectors`"
    return _unsupported_reason(_first_bytes(path)) or unknown


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096)


def _unsupported_reason(head: bytes) -> str | None:
    return next((reason for signature, reason in _UNSUPPORTED.items() if re.match(signature, head, re.DOTALL)), None)


def _is_zipped_sigmf(path: Path) -> bool:
    with contextlib.suppress(Exception), zipfile.ZipFile(path) as archive:  # The reader reports any damage.
        return any(name.endswith(sigmf.META_SUFFIX) for name in archive.namelist())
    return False


def _first_decompressed_bytes(path: Path, head: bytes) -> bytes:
    """Return the first bytes inside a gzip, xz or bzip2 file, or no bytes for any other file."""
    for signature, opener in _COMPRESSIONS.items():
        if re.match(signature, head):
            with contextlib.suppress(Exception), opener(path) as file:  # type: ignore[operator]
                return bytes(file.read(4096))
    return b""
