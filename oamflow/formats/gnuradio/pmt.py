"""Encode and decode PMTs (polymorphic types), GNU Radio's serialised values: a type byte and a big-endian body."""

import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

_TRUE, _FALSE, _SYMBOL, _INT32, _DOUBLE, _COMPLEX, _NIL, _PAIR, _VECTOR, _DICT, _UNIFORM, _UINT64, _TUPLE, _INT64 = (
    range(14)
)
_CONSTANTS = {_TRUE: True, _FALSE: False, _NIL: None}
_NUMBER_FORMATS = {_INT32: ">i", _DOUBLE: ">d", _UINT64: ">Q", _INT64: ">q"}
_UNIFORM_DTYPES = [np.dtype(code) for code in ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16")]
_MAX_DEPTH = 32
_MAX_SYMBOL_BYTES = 1024  # GNU Radio refuses to read a longer one.


class Pair(NamedTuple):
    """A PMT pair that is not the start of a list. A PDU is a pair of its metadata and its samples."""

    first: Any
    rest: Any


class PmtReader:
    """Reads PMTs one after another from a message. Every length is checked against the bytes that remain."""

    def __init__(self, data: bytes | memoryview, position: int = 0) -> None:
        self._data = memoryview(data)
        self.position = position

    def read_bytes(self, count: int) -> memoryview:
        """Return the next `count` bytes. Raise ValueError if fewer remain."""
        if count > len(self._data) - self.position:
            raise ValueError("it ends inside a PMT")
        self.position += count
        return self._data[self.position - count : self.position]

    def read_number(self, code: str) -> Any:
        """Read one number in the `struct` format `code`."""
        return struct.unpack(code, self.read_bytes(struct.calcsize(code)))[0]

    def read_value(self, depth: int = 0) -> Any:
        """Read one PMT as a Python value. Raise ValueError if it is malformed or nested too deeply.

        >>> PmtReader(bytes.fromhex("09 07 02000161 0300000001 06")).read_value()
        {'a': 1}
        """
        if depth > _MAX_DEPTH:
            raise ValueError(f"a PMT is nested more than {_MAX_DEPTH} deep")
        kind = self.read_number("B")
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind in _NUMBER_FORMATS:
            return self.read_number(_NUMBER_FORMATS[kind])
        if kind == _SYMBOL:
            return bytes(self.read_bytes(self.read_number(">H"))).decode(errors="replace")
        if kind == _COMPLEX:
            return complex(self.read_number(">d"), self.read_number(">d"))
        if kind in (_VECTOR, _TUPLE):
            items = [self.read_value(depth + 1) for _ in range(self.read_number(">I"))]
            return items if kind == _VECTOR else tuple(items)
        if kind in (_PAIR, _DICT):
            return self._read_chain(kind, depth)
        if kind == _UNIFORM:
            return self._read_uniform_vector()
        raise ValueError(f"0x{kind:02x} is no PMT's type")

    def _read_chain(self, kind: int, depth: int) -> Any:
        """Read a list or a dict. Both are stored as nested pairs, so a loop is used to avoid deep recursion."""
        items = [self._read_chain_item(kind, depth)]
        while self._data[self.position : self.position + 1] == bytes([kind]):
            self.position += 1
            items.append(self._read_chain_item(kind, depth))
        rest = self.read_value(depth + 1)
        if rest is not None:
            return Pair(items[0] if len(items) == 1 else items, rest)
        return {_key_text(key): value for key, value in reversed(items)} if kind == _DICT else items

    def _read_chain_item(self, kind: int, depth: int) -> Any:
        if kind == _PAIR:
            return self.read_value(depth + 1)
        if self.read_number("B") != _PAIR:
            raise ValueError("a PMT dict holds something other than pairs")
        return self.read_value(depth + 1), self.read_value(depth + 1)

    def _read_uniform_vector(self) -> Any:
        code, count = self.read_number("B"), self.read_number(">I")
        if code >= len(_UNIFORM_DTYPES):
            raise ValueError(f"0x{code:02x} is no PMT vector's type")
        self.read_bytes(self.read_number("B"))
        dtype = _UNIFORM_DTYPES[code]
        return np.frombuffer(self.read_bytes(count * dtype.itemsize), dtype.newbyteorder(">")).astype(dtype)


def _key_text(key: Any) -> str:
    """Convert a dict's key to text.

    A key that is not text is truncated, since quoting doubles it at each nested level.
    """
    return key if isinstance(key, str) else str(key)[:_MAX_SYMBOL_BYTES]


def decode(data: bytes | memoryview) -> Any:
    """Decode a message that holds exactly one PMT. Raise ValueError if it does not."""
    reader = PmtReader(data)
    value = reader.read_value()
    if reader.position < len(data):
        raise ValueError("more bytes follow its PMT")
    return value


def encode(value: Any) -> bytes:
    """Encode a Python value as a PMT. Text that is too long for a symbol is sent as a vector of its bytes.

    >>> encode(Pair(None, np.uint8([1, 2, 255]))).hex(" ")
    '07 06 0a 00 00 00 00 03 01 00 01 02 ff'
    """
    match value:
        case None | bool():
            return bytes([_NIL if value is None else _TRUE if value else _FALSE])
        case int() | float():
            integer_kind = _INT32 if -(2**31) <= value < 2**31 else _INT64 if value < 2**63 else _UINT64
            kind = _DOUBLE if isinstance(value, float) else integer_kind
            return bytes([kind]) + struct.pack(_NUMBER_FORMATS[kind], value)
        case complex():
            return struct.pack(">Bdd", _COMPLEX, value.real, value.imag)
        case str():
            text = value.encode(errors="replace")
            return struct.pack(">BH", _SYMBOL, len(text)) + text if len(text) <= _MAX_SYMBOL_BYTES else encode(text)
        case bytes():
            return encode(np.frombuffer(value, np.uint8))
        case np.ndarray():
            head = struct.pack(">BBIBB", _UNIFORM, _UNIFORM_DTYPES.index(value.dtype), value.size, 1, 0)
            return head + value.astype(value.dtype.newbyteorder(">")).tobytes()
        case Pair(first, rest):
            return bytes([_PAIR]) + encode(first) + encode(rest)
        case Mapping():
            entries = (bytes([_DICT]) + encode(Pair(*item)) for item in reversed(list(value.items())))
            return b"".join(entries) + encode(None)
    head = struct.pack(">BI", _TUPLE if isinstance(value, tuple) else _VECTOR, len(value))
    return head + b"".join(map(encode, value))


def as_plain(value: Any) -> Any:
    """Convert a decoded PMT to what a frame's tag may hold: sequences become lists, and complex numbers [re, im]."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, list | tuple):
        return list(map(as_plain, value))
    return {key: as_plain(item) for key, item in value.items()} if isinstance(value, dict) else value
