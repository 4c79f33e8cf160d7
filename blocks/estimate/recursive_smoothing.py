"""Smooth estimates over time."""

import math

import numpy as np

from sinetrack.blocks.maths import smoothing
from sinetrack.blocks.signal._spans import parse_span
from sinetrack.runtime import Block, Estimates, ParameterError, Stream, param

DEGREES = {"amplitude": 0, "frequency": 1, "rocof": 2}  # of each estimate's kernel


class RecursiveSmoothing(Block):
    """θ = Σ ν^(i−j) θ_j / Σ ν^(i−j) for frequency, amplitude and rocof; ν = exp(−hop / smooth).

    Their error bars become those of the mean, allowing for the overlap of the windows. The mean
    lags by the time constant. Other columns, the phase among them, stay each window's own.
    """

    smooth: float | str | None = param(None, 'the time constant, such as "2s"; else off', unit="s")
    taper: bool = param(False, "the estimates were made with Hann weights")

    inputs = {"in": Estimates}
    outputs = {"out": Estimates}
    state = ("memory",)

    def check(self) -> None:
        self.seconds = 0.0 if self.smooth is None else _seconds(self.smooth)
        self.memory: dict[str, np.ndarray] = {}

    def start(self, stream: Stream) -> None:
        if self.seconds:
            self.keep = math.exp(-stream.hop / stream.rate / self.seconds)
            settings = (stream.length, stream.hop, self.taper, self.keep)
            self.overlap = {
                name: smoothing.overlap_sums(degree, *settings) for name, degree in DEGREES.items()
            }

    def gap(self) -> None:
        self.memory = {}

    def process(self, estimates: Estimates) -> Estimates:
        if not self.seconds:
            return estimates
        columns = dict(estimates.columns)
        for name in DEGREES.keys() & columns.keys():
            values = columns[name] = np.array(columns[name], np.float64)
            deviations = np.array(columns.get(name + "_std", values * np.nan), np.float64)
            memory = self.memory.setdefault(name, np.zeros((values.shape[1], smoothing.MEMORY)))
            smoothing.smooth(values, deviations, self.keep, self.overlap[name], memory)
            if name + "_std" in columns:
                columns[name + "_std"] = deviations
        return Estimates(estimates.stream, estimates.index, columns)


def _seconds(value: float | str) -> float:
    """A bare number is seconds, and 0 is off."""
    try:
        seconds = float(value)
    except ValueError:
        try:
            span = parse_span(value, "smooth")
            seconds = span.amount if span.unit == "seconds" else math.nan
        except ParameterError:
            seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise ParameterError(
            "smooth", f'parameter "smooth" is {value!r}: it should be a time, such as 2 or "500ms"'
        )
    return seconds
