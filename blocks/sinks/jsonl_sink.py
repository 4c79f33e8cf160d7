"""Rows as JSON Lines."""

import orjson

from sinetrack.runtime import Frame

from ._table import FileSink, rows


class JsonlSink(FileSink):
    """Writes each row as one JSON object on a line. NaN and infinity become null."""

    def encode(self, frame: Frame, first: bool) -> bytes:
        return b"\n".join([*json_rows(frame), b""])


def json_rows(frame: Frame) -> list[bytes]:
    columns = rows(frame)
    cells = zip(*(values.tolist() for values in columns.values()), strict=True)
    return [orjson.dumps(dict(zip(columns, row, strict=True))) for row in cells]
