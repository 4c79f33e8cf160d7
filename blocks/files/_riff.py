"""WAV files whose recorder stopped before it wrote the length of the samples."""

import io
import re
import struct
from typing import Any, BinaryIO


class Unfinished(io.RawIOBase):
    """The file, but with a data chunk that reaches to its end."""

    def __init__(self, file: BinaryIO, length_at: int) -> None:
        self._file, self._length_at = file, length_at

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        begin = self._file.tell()
        data = bytearray(self._file.read(len(buffer)))
        for at in range(max(begin, self._length_at), min(begin + len(data), self._length_at + 4)):
            data[at - begin] = 0xFF
        buffer[: len(data)] = bytes(data)
        return len(data)


def unfinished(file: BinaryIO) -> Unfinished | None:
    """A mended view of a WAV file in which samples go on after the stated end."""
    size, at = file.seek(0, 2), 12
    file.seek(0)
    if file.read(4) != b"RIFF":
        return None
    for _ in range(1000):
        file.seek(at)
        if len(header := file.read(8)) < 8:
            break
        length = struct.unpack("<I", header[4:])[0]
        if header[:4] == b"data":
            file.seek(at + 8 + length)
            after = file.read(9)
            chunk = re.match(rb"\0?([\w ]{4})(....)", after, re.S)
            tagged = after.lstrip(b"\0")[:3] in (b"ID3", b"TAG")
            if tagged or (chunk and struct.unpack("<I", chunk[2])[0] < size):
                break
            return Unfinished(file, at + 4) if size - (at + 8 + length) > 512 else None
        at += 8 + length + length % 2
    return None
