"""The messages of GNU Radio's ZeroMQ blocks: bare items, or with "pass tags" a header and items."""

import struct
from typing import Any, NamedTuple

HEADER = struct.Struct("<HBQQ")  # magic, version, index of the first item, number of tags
MAGIC, VERSION = 0x5FF0, 1
_OFFSET = struct.Struct("<Q")

# A tag's key, value and source are PMTs: a byte for the type, then big-endian fields.
_CONSTANTS = {0x00: True, 0x01: False, 0x06: None}
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x05: ">dd", 0x0B: ">Q", 0x0D: ">q"}
_SYMBOL, _PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = 0x02, 0x07, 0x08, 0x09, 0x0A, 0x0C
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)  # u8, s8, … s64, f32, f64, c32, c64


class Tag(NamedTuple):
    offset: int
    key: Any
    value: Any


class Message(NamedTuple):
    first: int | None  # the index of its first item, if it has a header
    tags: list[Tag]
    items: bytes


def unpack(data: bytes) -> Message:
    """Raise ValueError if the header is broken."""
    if len(data) < HEADER.size:
        return Message(None, [], data)
    magic, version, first, count = HEADER.unpack_from(data)
    # Samples can begin with the magic by chance, but not with a plausible count of tags as well.
    if (magic, version) != (MAGIC, VERSION) or count > len(data):
        return Message(None, [], data)
    tags, at = [], HEADER.size
    try:
        for _ in range(count):
            (offset,) = _OFFSET.unpack_from(data, at)
            key, at = _pmt(data, at + _OFFSET.size)
            value, at = _pmt(data, at)
            _, at = _pmt(data, at)
            tags.append(Tag(offset, key, value))
    except (struct.error, IndexError, RecursionError):
        raise ValueError("its tags are cut short") from None
    if at > len(data):
        raise ValueError("its tags are cut short")
    return Message(first, tags, data[at:])


def header(first: int, tags: dict[str, float]) -> bytes:
    """For a message whose first item has these tags."""
    parts = [HEADER.pack(MAGIC, VERSION, first, len(tags))]
    for key, value in tags.items():
        symbol = struct.pack(">BH", _SYMBOL, len(key)) + key.encode()
        parts += [_OFFSET.pack(first), symbol, struct.pack(">BdB", 0x04, value, 0x01)]
    return b"".join(parts)


def _pmt(data: bytes, at: int) -> tuple[Any, int]:
    """The value and its end. Pairs and uniform vectors are only stepped over."""
    kind, at = data[at], at + 1
    if kind in _CONSTANTS:
        return _CONSTANTS[kind], at
    if kind in _NUMBERS:
        numbers = struct.unpack_from(_NUMBERS[kind], data, at)
        value = numbers[0] if len(numbers) == 1 else complex(*numbers)
        return value, at + struct.calcsize(_NUMBERS[kind])
    if kind == _SYMBOL:
        end = at + 2 + struct.unpack_from(">H", data, at)[0]
        return data[at + 2 : end].decode(errors="replace"), end
    if kind in (_PAIR, _DICT):
        return None, _pmt(data, _pmt(data, at)[1])[1]
    if kind in (_VECTOR, _TUPLE):
        (count,), at, values = struct.unpack_from(">I", data, at), at + 4, []
        for _ in range(count):
            value, at = _pmt(data, at)
            values.append(value)
        return tuple(values), at
    if kind == _UNIFORM:
        element, count, padding = struct.unpack_from(">BIB", data, at)
        return None, at + 6 + padding + count * _ELEMENT_BYTES[element & 0x7F]
    raise ValueError(f"a tag has the unknown type {kind:#04x}")
