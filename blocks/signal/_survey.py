"""How the window block chooses a length from the start of a signal."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sinetrack.runtime import Array, InputError, Stream

from ..maths.survey import Peak, clear_tone
from ._spans import Span

USUAL_CYCLES = 20
SHORTEST = 64  # samples in a chosen window, where the record has them
FEWEST = 8  # samples in a record that is worth a window at all
WITHOUT_TONE = 1024
PROMINENCE = 200  # of the tone in a chosen window, well above the tracker's threshold
PATIENCE = 120  # seconds to look for a tone; the same for a sensor as for its recording
MOST_VALUES = 2**23  # samples times channels held for a look
LONGEST = 2**21


class Survey:
    def __init__(
        self,
        stream: Stream,
        length: Span | None,
        hop: Span | None,
        band: tuple[float, float] | None,
        cycles: float | None,
    ) -> None:
        self.stream, self.length, self.hop, self.cycles = stream, length, hop, cycles
        self.band = band and (band[0] / stream.rate, band[1] / stream.rate)
        self.in_cycles = any(span and span.unit == "cycles" for span in (length, hop))
        self.whole = length is not None and length.unit == "all"
        if self.whole:
            self.length = None
        self.needed = self.length is None or self.in_cycles
        self.last_look = max(4096, min(LONGEST, MOST_VALUES // len(stream.channels)))
        # A second of signal, so that a slow strong tone is not passed over for a fast weak one.
        self.first_look = int(min(max(256, stream.rate), 2**16, self.last_look))

    def look(self, pieces: Sequence[Any], count: int, ended: bool) -> tuple[int, int] | None:
        """Length and hop from the first ``count`` samples, or None if it takes more to tell."""
        final = ended or 2 * count > self.last_look
        if self.whole and not final:
            return None
        data, longest = _laid_out(pieces, count)
        peak = clear_tone(data, self.band)
        if peak is None:
            waited = count >= max(4096, PATIENCE * self.stream.rate)
            if not (final or waited):
                return None
            if self.in_cycles:
                raise InputError(
                    f"no clear tone in the first {count} samples to count cycles by; "
                    "give the window and hop in samples or seconds"
                )
        elif not final and (peak.cycles < 8 or self._wish(peak, len(data)) > count):
            return None
        return self.sizes(peak, len(data), ended, longest)

    def sizes(
        self, peak: Peak | None, count: int, ended: bool, longest: int = 0
    ) -> tuple[int, int]:
        period = count / peak.cycles if peak else math.nan
        if self.length:
            length = self.length.samples(self.stream.rate, period)
        else:
            length = self._wish(peak, count) if peak else WITHOUT_TONE
            length = count if self.whole else min(length, LONGEST)
            if ended and longest == count and count < 1.5 * length and not self.cycles:
                length = count  # a short record is one window
            elif ended:
                # Windows stay on their grid, so only two thirds of a stretch are sure to hold one.
                length = min(length, count if longest == count else 2 * longest // 3)
            length = max(length, FEWEST)
        hop = self.hop.samples(self.stream.rate, period) if self.hop else max(1, length // 2)
        return length, hop

    def _wish(self, peak: Peak, count: int) -> int:
        period = count / peak.cycles
        if self.length:
            return 0
        if self.cycles:
            return round(self.cycles * period)
        return round(max(SHORTEST, USUAL_CYCLES * period, PROMINENCE * count / peak.prominence))


def _laid_out(pieces: Sequence[Any], count: int) -> tuple[Array, int]:
    """The first ``count`` samples in their places, NaN in the gaps, and the longest whole stretch.

    A gap longer than all the samples ends the look, and the longer side of it is taken.
    """
    runs: list[list[Any]] = []
    left, end = count, None
    for index, data in pieces:
        if left <= 0:
            break
        if index != end:
            runs.append([index, []])
        runs[-1][1].append(data[:left])
        left, end = left - len(data), index + len(data)
    stretches = [(index, np.concatenate(parts)) for index, parts in runs]
    longest = max((data for _, data in stretches), key=len)
    begin, span = stretches[0][0], stretches[-1][0] + len(stretches[-1][1]) - stretches[0][0]
    if span > 2 * count:
        return np.pad(longest, ((0, 1), (0, 0)), constant_values=np.nan), len(longest)
    laid = np.full((span, longest.shape[1]), np.nan, longest.dtype)
    for index, data in stretches:
        laid[index - begin : index - begin + len(data)] = data
    return laid, len(longest)
