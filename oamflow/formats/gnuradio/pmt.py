"""PMTs, GNU Radio's serialised values: a type byte and a big-endian body."""

import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

_TRUE, _FALSE, _SYMBOL, _INT32, _DOUBLE, _COMPLEX, _NIL, _PAIR, _VECTOR, _DICT, _UNIFORM, _UINT64, _TUPLE, _INT64 = (
    range(14)
)
_CONSTANTS = {_TRUE: True, _FALSE: False, _NIL: None}
_NUMBERS = {_INT32: ">i", _DOUBLE: ">d", _UINT64: ">Q", _INT64: ">q"}
_ELEMENTS = [np.dtype(code) for code in ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16")]
_MAX_DEPTH = 32
_MAX_SYMBOL_BYTES = 1024  # GNU Radio refuses to read a longer one.


class Pair(NamedTuple):
    """A pair that is not the start of a list. A PDU is a pair of its metadata and its samples."""

    first: Any
    rest: Any


class PmtReader:
    """Reads values one after another. No length is believed until the bytes are seen to be there."""

    def __init__(self, data: bytes | memoryview, position: int = 0) -> None:
        self._data = memoryview(data)
        self.position = position

    def take(self, count: int) -> memoryview:
        if count > len(self._data) - self.position:
            raise ValueError("it ends inside a PMT")
        self.position += count
        return self._data[self.position - count : self.position]

    def number(self, code: str) -> Any:
        return struct.unpack(code, self.take(struct.calcsize(code)))[0]

    def value(self, depth: int = 0) -> Any:
        """
        >>> PmtReader(bytes.fromhex("09 07 02000161 0300000001 06")).value()
        {'a': 1}
        """
        if depth > _MAX_DEPTH:
            raise ValueError(f"a PMT is nested more than {_MAX_DEPTH} deep")
        kind = self.number("B")
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind in _NUMBERS:
            return self.number(_NUMBERS[kind])
        if kind == _SYMBOL:
            return bytes(self.take(self.number(">H"))).decode(errors="replace")
        if kind == _COMPLEX:
            return complex(self.number(">d"), self.number(">d"))
        if kind in (_VECTOR, _TUPLE):
            items = [self.value(depth + 1) for _ in range(self.number(">I"))]
            return items if kind == _VECTOR else tuple(items)
        if kind in (_PAIR, _DICT):
            return self._chain(kind, depth)
        if kind == _UNIFORM:
            return self._uniform()
        raise ValueError(f"0x{kind:02x} is no PMT's type")

    def _chain(self, kind: int, depth: int) -> Any:
        """A list or a dict, which are as deep as they are long, without recursion."""
        items = [self._link(kind, depth)]
        while self._data[self.position : self.position + 1] == bytes([kind]):
            self.position += 1
            items.append(self._link(kind, depth))
        rest = self.value(depth + 1)
        if rest is not None:
            return Pair(items[0] if len(items) == 1 else items, rest)
        return {_name(key): value for key, value in reversed(items)} if kind == _DICT else items

    def _link(self, kind: int, depth: int) -> Any:
        if kind == _PAIR:
            return self.value(depth + 1)
        if self.number("B") != _PAIR:
            raise ValueError("a PMT dict holds something other than pairs")
        return self.value(depth + 1), self.value(depth + 1)

    def _uniform(self) -> Any:
        code, count = self.number("B"), self.number(">I")
        if code >= len(_ELEMENTS):
            raise ValueError(f"0x{code:02x} is no PMT vector's type")
        self.take(self.number("B"))
        dtype = _ELEMENTS[code]
        return np.frombuffer(self.take(count * dtype.itemsize), dtype.newbyteorder(">")).astype(dtype)


def _name(key: Any) -> str:
    """A key as text. One that is itself a dict is cut short, since quoting doubles its length at each level."""
    return key if isinstance(key, str) else str(key)[:_MAX_SYMBOL_BYTES]


def decode(data: bytes | memoryview) -> Any:
    """The one value in a message."""
    reader = PmtReader(data)
    value = reader.value()
    if reader.position < len(data):
        raise ValueError("more bytes follow its PMT")
    return value


def encode(value: Any) -> bytes:
    """Text too long for a symbol goes as a vector of its bytes.

    >>> encode(Pair(None, np.uint8([1, 2, 255]))).hex(" ")
    '07 06 0a 00 00 00 00 03 01 00 01 02 ff'
    """
    match value:
        case None | bool():
            return bytes([_NIL if value is None else _TRUE if value else _FALSE])
        case int() | float():
            whole = _INT32 if -(2**31) <= value < 2**31 else _INT64 if value < 2**63 else _UINT64
            kind = _DOUBLE if isinstance(value, float) else whole
            return bytes([kind]) + struct.pack(_NUMBERS[kind], value)
        case complex():
            return struct.pack(">Bdd", _COMPLEX, value.real, value.imag)
        case str():
            text = value.encode(errors="replace")
            return struct.pack(">BH", _SYMBOL, len(text)) + text if len(text) <= _MAX_SYMBOL_BYTES else encode(text)
        case bytes():
            return encode(np.frombuffer(value, np.uint8))
        case np.ndarray():
            head = struct.pack(">BBIBB", _UNIFORM, _ELEMENTS.index(value.dtype), value.size, 1, 0)
            return head + value.astype(value.dtype.newbyteorder(">")).tobytes()
        case Pair(first, rest):
            return bytes([_PAIR]) + encode(first) + encode(rest)
        case Mapping():
            return b"".join(bytes([_DICT]) + encode(Pair(*item)) for item in reversed(list(value.items()))) + encode(
                None
            )
    head = struct.pack(">BI", _TUPLE if isinstance(value, tuple) else _VECTOR, len(value))
    return head + b"".join(map(encode, value))


def as_plain(value: Any) -> Any:
    """What a tag may hold: every sequence as a list, and a complex number as [re, im]."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, list | tuple):
        return list(map(as_plain, value))
    return {key: as_plain(item) for key, item in value.items()} if isinstance(value, dict) else value
