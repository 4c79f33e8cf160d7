"""The configuration of a COMTRADE record (IEEE C37.111 of 1991, 1999 and 2013)."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from sinetrack.runtime import InputError

VALUE_TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}


class Analog(NamedTuple):
    name: str
    unit: str
    gain: float
    offset: float
    skew: float  # µs


class Config(NamedTuple):
    analogs: list[Analog]
    digitals: int
    rates: list[tuple[float, int]]  # each with its last sample; none if only stamps tell time
    samples: int
    began: str
    file_type: str
    tick: float  # seconds in one count of a time stamp


class _Lines:
    def __init__(self, text: str) -> None:
        numbered = enumerate(text.split("\n"), 1)
        self.rest: Iterator[tuple[int, str]] = ((n, line) for n, line in numbered if line.strip())
        self.number, self.line, self.what = 0, "", ""

    def take(self, what: str, least: int = 1) -> list[str]:
        self.number, self.line = next(self.rest, (0, ""))
        self.what = what
        if not self.number:
            raise InputError(f"the file ends before {what}")
        cells = [cell.strip() for cell in self.line.split(",")]
        if len(cells) < least:
            raise self.error()
        return cells

    def real(self, cell: str, empty: float | None = None) -> float:
        try:
            value = float(cell) if cell or empty is None else empty
        except ValueError:
            raise self.error() from None
        if not math.isfinite(value):
            raise self.error()
        return value

    def error(self) -> InputError:
        return InputError(f"line {self.number}: expected {self.what}, found {self.line[:80]!r}")


def parse_config(text: str) -> Config:
    """Raises InputError, without the file's name."""
    lines = _Lines(text)
    lines.take("the station's name")
    counts = ",".join(lines.take("COMTRADE's numbers of channels, such as 8,4A,4D", 3))
    if not (match := re.fullmatch(r"\d+,(\d{1,6}) *A,(\d{1,6}) *D,*", counts, re.I)):
        raise lines.error()
    analogs = []
    for _ in range(int(match[1])):
        cells = lines.take("an analog channel", 7)
        if len(cells) > 13 and cells[-1].upper() in ("P", "S"):  # commas in the name
            extra = len(cells) - 13
            if any(cell.lstrip("-+").isdigit() for cell in cells[4 + extra : 5 + extra]):
                raise lines.error()  # or decimal commas, which the standard does not have
            cells[1 : 2 + extra] = [",".join(cells[1 : 2 + extra])]
        gain, offset, skew = lines.real(cells[5]), lines.real(cells[6], 0), [*cells, ""][7]
        analogs.append(Analog(cells[1], cells[4], gain, offset, lines.real(skew, 0)))
    if not analogs:
        raise InputError("the record has no analog channel")
    for _ in range(int(match[2])):
        lines.take("a status channel", 2)
    lines.take("the line frequency")
    count = int(lines.real(lines.take("the number of sample rates")[0], 0))
    rates: list[tuple[float, int]] = []
    for _ in range(max(1, count)):
        cells = lines.take("a sample rate and its last sample", 2)
        rates.append((lines.real(cells[0], 0), int(min(lines.real(cells[1]), 2**53))))
    if any(one[1] > other[1] for one, other in zip(rates, rates[1:], strict=False)):
        # Some recorders give the number of samples at each rate.
        rates = [(rate, sum(n for _, n in rates[: i + 1])) for i, (rate, _) in enumerate(rates)]
    began = " ".join(lines.take("the date of the first sample", 2))
    lines.take("the date of the trigger", 2)
    file_type = lines.take("ASCII, BINARY, BINARY32 or FLOAT32")[0].upper()
    if file_type != "ASCII" and file_type not in VALUE_TYPES:
        raise lines.error()
    try:
        factor = lines.real(lines.take("the factor of the time stamps")[0])
    except InputError:
        factor = 1.0  # the 1991 edition has none
    tick = (factor or 1.0) * (1e-9 if re.search(r"\.\d{7,}$", began) else 1e-6)
    known = count > 0 and all(rate > 0 for rate, _ in rates)
    return Config(
        analogs, int(match[2]), rates if known else [], rates[-1][1], began, file_type, tick
    )
