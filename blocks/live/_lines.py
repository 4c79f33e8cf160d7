"""Turn text that arrives in any pieces into rows of numbers."""

import math
import re
from collections import Counter

import numpy as np

from sinetrack.runtime import Array

from . import _records
from ._columns import Columns
from ._mailbox import Remarks
from ._records import NUMBER, Record

LONGEST_LINE = 1 << 20
ROWS_TO_LEARN = 8  # rows of one shape that make it the layout
LINES_TO_LEARN = 200  # lines that are kept while there is none
_BARE = re.compile(rb"\s*+[-+.\d][-+.,;|\deE \t\r\n]*")
_LINE_END = re.compile(rb"\r\n?|\n")


class Lines:
    """Lines before the first row are a banner or a header. Later, a line of another shape is lost.

    ``cut_start`` says that reading may have begun in the middle of a line.
    """

    def __init__(
        self,
        table: Columns,
        remarks: Remarks,
        separator: str | None,
        decimal_comma: bool | None,
        cut_start: bool,
    ) -> None:
        self.table, self.remarks, self.separator = table, remarks, separator
        self.header: tuple[str, ...] = ()
        self.rows = 0  # read so far
        self._cut_start = self._suspect = cut_start
        self._comma = separator != "," if separator and decimal_comma is None else decimal_comma
        self._tail = b""
        self._early: list[tuple[str, Record | None]] = []
        self._seen: Counter[str] = Counter()
        self._layout: Record | None = None
        self._plain: tuple[str | None, int] | None = None  # separator and count of bare numbers

    def feed(self, data: bytes) -> None:
        """Any piece of a stream of lines."""
        data = self._tail + data
        end = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
        self._tail = data[end:]
        if end and not self._take_in_bulk(data[:end]):
            self._take(_LINE_END.split(data[:end])[:-1])
        if len(self._tail) > LONGEST_LINE:
            self.remarks.unparsed("a line with no end (raw samples need --dtype)", self._tail)
            self._tail, self._suspect = b"", True

    def message(self, data: bytes) -> None:
        """A piece that is whole in itself: lines, or one JSON value over several lines."""
        if data.lstrip()[:1] in (b"{", b"[") and b"\n" in data.strip():
            joined = b" ".join(data.split())
            record = _records.read(_text(joined), False)
            if record and NUMBER not in record.shape:
                data = joined
        self.feed(data + b"\n")

    def cut(self) -> None:
        """Bytes were lost here. If a line was open, the next one is probably cut too."""
        self._suspect = bool(self._tail.strip())
        self._forget()

    def interrupt(self) -> None:
        """The sender begins anew."""
        self._suspect = self._cut_start
        self._forget()

    def end(self, stopped: bool) -> None:
        if self._tail.strip() and not stopped:
            self.remarks.count("skipped")
        if not self._layout and self._seen:
            self._settle(self._seen.most_common(1)[0][0])

    def _forget(self) -> None:
        """Drop the open line, and the few rows that would be joined to those after the loss."""
        words = [entry for entry in self._early if not entry[1]]
        self.remarks.count("skipped", bool(self._tail.strip()) + len(self._early) - len(words))
        self._tail, self._early = b"", words
        self._seen.clear()

    def _take_in_bulk(self, data: bytes) -> bool:
        """Many lines of bare numbers at the speed of C. False if any needs a closer look."""
        if not self._plain or self._suspect or len(data) < 100 or not _BARE.fullmatch(data):
            return False
        separator, width = self._plain
        lines = self._with_points(data.decode(), separator).replace("\r", "\n").split("\n")
        try:
            rows = np.loadtxt(lines, delimiter=separator, comments=None, ndmin=2)
        except ValueError:
            return False
        if rows.shape[1] == width:
            self._hand_in(rows)
        return rows.shape[1] == width

    def _with_points(self, text: str, separator: str | None) -> str:
        comma = self._comma or (self._comma is None and separator in (";", "\t"))
        return text.replace(",", ".") if comma else text

    def _take(self, raw: list[bytes]) -> None:
        if self._suspect:
            self._suspect, first = False, _text(raw.pop(0))
            if not self._layout and first:
                self._early.append((first, None))  # it may yet be the header
            elif first:
                self.remarks.count("skipped")
        lines = iter(filter(None, map(_text, raw)))
        while not self._layout and (line := next(lines, None)):
            self._learn(line)
        self._read(list(lines))

    def _learn(self, line: str) -> None:
        record = None if line[0] == "#" else _records.read(line, self._comma)
        before = self._early[-1][1] if self._early else None
        self._early.append((line, record))
        if record and (len(record.rows) > 1 or (before and before.shape == record.shape)):
            self._seen[record.shape] += len(record.rows)
            if self._seen[record.shape] >= ROWS_TO_LEARN:
                return self._settle(record.shape)
        if len(self._early) >= LINES_TO_LEARN:
            self.remarks.count("skipped", LINES_TO_LEARN // 2)
            del self._early[: LINES_TO_LEARN // 2]
            self._seen.clear()
            self.remarks.warn(
                "layout",
                f"no rows of numbers yet among lines such as {line[:60]!r}; a line must hold all "
                "channels, raw samples need --dtype, and a serial port the right --baud",
            )

    def _settle(self, shape: str) -> None:
        early, self._early = self._early, []
        fits = [record is not None and record.shape == shape for _, record in early] + [False]
        # A lone number in a banner is no row: the table begins with two in succession.
        first, layout = next(
            (k, record)
            for k, (_, record) in enumerate(early)
            if record and fits[k] and (fits[k + 1] or len(record.rows) > 1)
        )
        self._layout, width, line = layout, len(layout.rows[0]), early[first][0]
        separator = self.separator or next((s for s in ";\t|," if s in line), " ")
        if separator == "," and (self._comma or width == 1):
            separator = " "
        between = separator.strip()
        if shape in (between.join(NUMBER * width), between.join(NUMBER * width) + between):
            self._plain = (None if separator == " " else separator), width
        if not layout.names and not self.header:
            self.header = self._find_header([text for text, _ in early[:first]], separator, width)
        if self._comma is None and not self.header and _may_be_decimals(early[first:]):
            self.remarks.warn(
                "comma",
                f"reading {line!r} as two columns; if the comma is a decimal mark, give "
                "--decimal comma (if not, --decimal point ends this warning)",
            )
        self.remarks.count("skipped", first)
        self.table.begin(layout.names or self.header, layout.dates, width)
        self._read([text for text, _ in early[first:]])

    def _find_header(self, lines: list[str], separator: str, width: int) -> tuple[str, ...]:
        """The last line with a word for each column, or the one above if that gives units."""
        if width == 1 and self._cut_start:
            return ()  # a device's last word, such as "ready", names nothing
        found: list[tuple[str, ...]] = []
        for line in reversed(lines[-3:]):
            cells = (
                line.lstrip("# ").rstrip(separator).split(None if separator == " " else separator)
            )
            words = tuple(cell.strip(' "') for cell in cells)
            if len(words) == width and all(re.match(r"[(\[]?[^\W\d]", word) for word in words):
                found.append(words)
            elif found:
                break
        if (
            len(found) > 1
            and width > 1
            and (unit := _records.unit_named(found[0][0].strip("()[]")))
        ):
            return (f"time ({unit})", *found[1][1:])
        return found[0] if found else ()

    def _read(self, lines: list[str]) -> None:
        rows: list[list[float]] = []
        for line in lines:
            if row := self._bare_numbers(line):
                rows.append(row)
            elif more := self._rows_like_layout(line):
                rows += more
            elif line[0] != "#":
                self._hand_in(rows)
                self.remarks.unparsed("a line", line)
                self.table.lose()
                rows = []
        self._hand_in(rows)

    def _bare_numbers(self, line: str) -> list[float] | None:
        """The quick way, which also knows an empty cell."""
        if not self._plain or "_" in line:  # Python reads 1_0 as a number
            return None
        separator, width = self._plain
        cells = self._with_points(line, separator).split(separator)
        if len(cells) != width:
            return None
        try:
            return [float(cell) if cell else math.nan for cell in cells]
        except ValueError:
            return None

    def _rows_like_layout(self, line: str) -> list[list[float]] | None:
        assert self._layout
        record, names = _records.read(line, self._comma), self._layout.names
        if record and record.shape == self._layout.shape and record.names == names:
            return record.rows
        # The keys of a JSON object have no order, and it may gain some.
        if record and names and NUMBER not in record.shape and set(names) <= set(record.names):
            order = [record.names.index(name) for name in names]
            return [[row[k] for k in order] for row in record.rows]
        return None

    def _hand_in(self, rows: list[list[float]] | Array) -> None:
        if len(rows):
            self.rows += len(rows)
            self.table.add(np.asarray(rows))


def _may_be_decimals(early: list[tuple[str, Record | None]]) -> bool:
    """Whether the lines look like 3,14 more than like two whole numbers."""
    lines = [line for line, record in early if record]
    if not all(re.fullmatch(r"[+-]?\d+,\d+", line) for line in lines):
        return False
    zeros = any(re.match(r"-0,|.*,0\d", line) for line in lines)
    return zeros or all(re.match(r"[+-]?\d,\d\d", line) for line in lines)


def _text(line: bytes) -> str:
    try:
        text = line.decode()
    except UnicodeDecodeError:
        text = line.decode("latin-1")
    return text.strip(" \0\ufeff") if text.strip() else ""
