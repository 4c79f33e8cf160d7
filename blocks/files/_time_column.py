"""Which column of a table is its time, in what unit, and which columns are channels."""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from sinetrack.runtime import Array, InputError
from sinetrack.runtime.errors import suggest

from ._cells import COUNTER, SECONDS, is_unit
from ._columns import Batch
from ._dates import date_orders, day_number, stamp, to_seconds
from ._header import TIME_NAME, column_unit
from ._layout import Column, Layout, cell_at

_COUNTER_NAME = re.compile(
    r"(^|[^a-z])(samples?|index|idx|seq\w*|count(er)?|n[ro]?|i|k|id|record|row|scan|point|frame|packet)"
    r"($|[^a-z])|^#$|^unnamed",
    re.I,
)
_WHOSE = re.compile(r"(ch|channel|sensor|device|axis|variable|topic|tag)[ _]?(id|name|type)?", re.I)
_UNIX_SECONDS = (6e8, 4e9)  # 1989 to 2096


@dataclass
class Timing:
    """How to get the time of a row."""

    columns: list[Column]  # one, or a date and a time of day
    unit: str | None = None  # a key of SECONDS, or COUNTER
    why: str = ""  # what the note says about the unit or the dates
    order: str = "dmy"
    base: int = 0  # seconds taken off every stamp
    dated: bool = False  # ``base`` is a Unix time
    moduli: tuple[float, ...] = ()
    head: Array = field(default_factory=lambda: np.zeros(0))  # the first values, as written

    def __str__(self) -> str:
        return " and ".join(map(str, self.columns))

    def account(self) -> str:
        """What a note says about it."""
        if self.unit == COUNTER:
            return f"rows counted by {self}"
        unit = f" in {self.unit}" if self.unit and self.columns[0].kind == "number" else ""
        return f"time from {self}{unit}{f' ({self.why})' if self.why else ''}"

    def read(self, batch: Batch) -> Array:
        """The stamps as written, or in seconds if they are dates or times of day."""
        if self.columns[0].kind == "number":
            return batch.numbers(self.columns)[:, 0]
        parts = [batch.cells(column.at) for column in self.columns]
        cells = parts[0]
        if len(parts) > 1:
            cells = [" ".join(map(str.strip, row)) for row in zip(*parts, strict=True)]
        times = to_seconds(cells, self.order, self.base, self.unit == "min")
        batch.unread |= np.isnan(times) & np.array([bool(cell.strip()) for cell in cells], bool)
        return times

    def seconds(self, stamps: Array) -> Array:
        if self.columns[0].kind != "number" or self.unit not in SECONDS:
            return stamps
        per_second = round(1 / SECONDS[self.unit])
        if per_second < 1:
            return stamps * SECONDS[self.unit] - self.base
        return (stamps - self.base * per_second) / per_second


def choose_columns(
    columns: list[Column], head: Batch, wanted: str | None
) -> tuple[Timing | None, list[Column]]:
    """The time, if the table has one, and the channels."""
    numeric = [column for column in columns if column.kind == "number"]
    values = dict(zip((column.at for column in numeric), head.numbers(numeric).T, strict=True))
    clocks = _stamp_columns(columns, head)
    for column in numeric if len(columns) > 1 else ():
        known = values[column.at][np.isfinite(values[column.at])]
        if keeps_time(column, known, column is columns[0], [clock.head for clock in clocks]):
            clocks.append(Timing([column], column_unit(column), head=known))
    timed = {column.at for clock in clocks for column in clock.columns}

    timing = max(clocks, key=_merit, default=None)
    if wanted is not None and wanted.lower() == "none":
        timing = None
        timed = {at for at in timed if any(c.at == at and c.name for c in columns)}
    elif wanted is not None:
        column = named_column(columns, wanted)
        timing = next((clock for clock in clocks if column in clock.columns), None)
        if timing is None:
            known = values[column.at][np.isfinite(values[column.at])]
            timing = Timing([column], column_unit(column), head=known)
        timed.add(column.at)
    channels = [column for column in numeric if column.at not in timed]
    if timing and (rivals := [clock for clock in clocks if _disagree(clock, timing)]):
        if wanted is None:
            raise InputError(
                f"{timing} and {rivals[0]} hold different times; choose one with --time-column"
            )
        at = timing.columns[0].at
        end = min((r.columns[0].at for r in rivals if r.columns[0].at > at), default=math.inf)
        channels = [column for column in channels if at < column.at < end]
    if not channels:
        raise InputError(
            f"there is no column of samples beside the time in {timing or columns[0]}; "
            "if that column holds samples, say --time-column none and give --rate"
        )
    return timing, channels


def refuse_stacked_channels(layout: Layout, head: Batch) -> None:
    """In a "long" table each row is one channel's, and a column says whose."""
    numeric = {column.at for column in layout.columns}
    for at in range(layout.width if len(head.lines) >= 12 else 0):
        name = cell_at(layout.names, at)
        named = _WHOSE.fullmatch(name)
        cells = [cell.strip() for cell in head.cells(at)] if named or at not in numeric else []
        kinds = len(set(cells))
        if 1 < kinds <= len(cells) / 4 and all(cells):
            codes = np.array(cells)
            mixed = np.mean(codes[1:] != codes[:-1]) > 0.3
            in_turn = np.mean(codes[kinds:] == codes[:-kinds]) > 0.9
            if mixed and (in_turn or (named and at not in numeric)):
                raise InputError(
                    f"the rows of several channels ({cells[0]}, {cells[1]}, … in column "
                    f"{name or at}) take turns; save each channel as a column of its own, "
                    "or say --time-column if the rows are one signal"
                )


def named_column(columns: list[Column], wanted: str) -> Column:
    for fits in (
        lambda column: column.name == wanted,
        lambda column: str(column.at) == wanted,
        lambda column: re.split(r" *[(\[]", column.name.lower())[0] == wanted.lower(),
    ):
        if column := next(filter(fits, columns), None):
            return column
    names = [column.name or str(column.at) for column in columns]
    raise InputError(f'there is no time column "{wanted}"{suggest(wanted, names)}')


def _stamp_columns(columns: list[Column], head: Batch) -> list[Timing]:
    """Columns of dates and times; a bare date goes with the first bare time."""
    dates = [column for column in columns if column.kind == "date"]
    times = [column for column in columns if column.kind == "time"]
    groups = [[column] for column in columns if column.kind == "datetime"]
    if dates and times:
        groups.append([dates.pop(0), times.pop(0)])
    clocks = [Timing(group) for group in groups + [[column] for column in times + dates]]
    for clock in clocks:
        clock.head = np.unique(head.cells(clock.columns[-1].at), return_inverse=True)[1]
    return clocks


def keeps_time(column: Column, values: Array, leads: bool, others: list[Array]) -> bool:
    """Whether a column of numbers is a time or a count of rows, and so no channel."""
    steps = np.diff(values)
    named = TIME_NAME.search(column.name) or column_unit(column)
    if not len(steps):
        return bool(named)
    up, down = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    one_way = min(up, down) <= 0.1 * max(up, down)
    if re.match(r"time(stamp)?\b|zeit\b", column.name, re.I) and leads:
        return True
    if named:
        return bool(one_way and up + down) or bool(up > 3 * down and leads)
    if any(np.array_equal(values, other) for other in others) or np.mean(steps == 1) > 0.9:
        return True
    if not leads and not (others and _counts(others[0]) and len(others) == 1):
        even = steps[0] > 0 and np.mean(np.abs(steps - steps[0]) < 0.01 * steps[0]) > 0.9
        return bool(even and not others and not column.name)
    if (column.unit and is_unit(column.unit) and column.unit != "Sequence") or not one_way:
        return False
    # A slow signal also rises for a while, but not at one pace.
    ordinary = steps[np.abs(steps) <= 10 * np.quantile(np.abs(steps), 0.999, method="lower")]
    paces = np.array([part.mean() for part in np.array_split(ordinary, min(4, len(ordinary)))])
    steady = np.ptp(paces) < 0.2 * np.abs(paces).min()
    return bool(steady or (leads and (steps > 0).mean() > 0.99))


def _counts(values: Array) -> bool:
    steps = np.diff(values)
    return bool(len(steps) and np.mean(steps == 1) > 0.8 and steps.all() and not (values % 1).any())


def _is_counter(timing: Timing) -> bool:
    column = timing.columns[0]
    if column.kind != "number" or timing.unit or TIME_NAME.search(column.name):
        return False
    whole = not (timing.head % 1).any()
    return _counts(timing.head) or bool(whole and _COUNTER_NAME.search(column.name))


def _merit(timing: Timing) -> tuple[bool, bool, int, bool]:
    """A time before a counter, then the finer stamps, then those whose unit is known."""
    distinct = len(np.unique(timing.head))
    known = timing.columns[0].kind != "number" or timing.unit is not None
    return distinct > 1, not _is_counter(timing), round(4 * math.log2(distinct or 1)), known


def _disagree(one: Timing, other: Timing) -> bool:
    """Whether two columns of like name are the differing times of their own channels."""
    a, b = (re.sub(r"[\d_. ]", "", timing.columns[0].name) for timing in (one, other))
    size = min(len(one.head), len(other.head))
    if a != b or not a or size < 2 or one.columns[0].kind != "number":
        return False
    spans = [timing.head[size - 1] - timing.head[0] for timing in (one, other)]
    return not math.isclose(*spans, rel_tol=1e-3)


def settle_unit(timing: Timing, given: str | None, rate: float | None) -> None:
    """Find the unit of a column of numbers; ``rate`` is what the user or the file states."""
    values, column = timing.head, timing.columns[0]
    if not len(values):
        raise InputError(f"{timing} holds no times")
    steps = np.diff(values)
    step = float(steps[np.abs(steps) <= 10 * np.abs(steps).mean()].mean()) if len(steps) else 0.0
    whole = not (values % 1).any()
    unix = [u for u in ("s", "ms", "us", "ns") if _is_unix(values[0] * SECONDS[u])]
    agrees = [u for u, size in SECONDS.items() if rate and 0.8 < step * size * rate < 1.25]
    # Spreadsheets count days since 1900, in steps that are no round decimals.
    days = 2e4 < values[0] < 7e4 and 0 < step < 1e-3 and abs(float(f"{step:.1e}") / step - 1) > 1e-3

    if given or timing.unit:
        timing.unit = given or timing.unit
    elif _is_counter(timing):
        timing.unit = COUNTER
    elif agrees:
        timing.unit = agrees[0]
    elif unix and (unix[0] == "s" or step > 1000 or unix[0] == "ms"):
        timing.unit, timing.why = unix[0], "as Unix time"
    elif 2e4 < values[0] < 7e4 and re.match(r"date|datum", column.name, re.I):
        timing.unit, timing.why, days = "d", "as a spreadsheet counts them", True
    elif not whole and not days:
        timing.unit, timing.why = "s", "no unit is given: --time-unit"
    elif rate:
        timing.unit = COUNTER
    else:
        raise InputError(
            f"{timing} goes up in steps of {step:.6g} but gives no unit; say --time-unit "
            f"{'d for days, or s' if days else 's, ms, us or ns'}, or give --rate"
        )
    if timing.unit in SECONDS and _is_unix(seconds := values[0] * SECONDS[timing.unit]):
        timing.base, timing.dated = math.floor(seconds), True
    elif timing.unit == "d" and days:
        timing.base = math.floor(seconds)
    elif whole and not column.suffix:
        timing.moduli = (2.0**16, 2.0**32, *((2.0**8,) if timing.unit == COUNTER else ()))


def _is_unix(seconds: float) -> bool:
    return _UNIX_SECONDS[0] < seconds < _UNIX_SECONDS[1]


def settle_dates(
    timing: Timing, head: Batch, tail: Batch, order: str | None, unit: str | None
) -> None:
    """Find the order of day and month, and count time from the first stamp's whole second."""
    stamps = []
    for batch in (head, tail):
        rows = list(zip(*(batch.cells(column.at) for column in timing.columns), strict=True))
        some = rows[:: len(rows) // 200 + 1] + rows[-1:]
        stamps += [found for row in some if (found := stamp(" ".join(map(str.strip, row))))]
    if not stamps:
        raise InputError(f"{timing} holds no times")
    timing.unit = unit
    if dates := [found.date for found in stamps if found.date]:
        orders = [order] if order else date_orders(dates)
        wrong = [date for date in dates if not orders or day_number(date, orders[0]) is None]
        if wrong:
            raise InputError(f'"{wrong[0]}" in {timing} is no date in this order; see --date-order')
        timing.order = orders[0]
        timing.dated = len(orders) == 1 or "." in dates[0]
        if not timing.dated:
            timing.why = f'the day "{dates[0]}" is left open: --date-order'
        elif not re.search(r"^\d{4}|[^\W\d]", dates[0]):
            timing.why = f"dates as {timing.order}"
    elif stamps[0].fields == 2:
        if unit not in ("s", "min") and not any(found.fraction for found in stamps):
            raise InputError(
                f"the times in {timing} may be minutes:seconds or hours:minutes; "
                "say --time-unit s or --time-unit min"
            )
        timing.moduli = (86400.0 if unit == "min" else 3600.0,)
    else:
        timing.moduli = (86400.0, 43200.0)
    first = timing.read(head)
    if dates and np.isfinite(first).any():
        timing.base = math.floor(first[np.isfinite(first)][0])
