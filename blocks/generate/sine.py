"""A generated tone."""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from sinetrack.runtime import ParameterError, Samples, Source, Stream, param


class Sine(Source):
    """A tone: x(t) = amplitude(t) · sin(2π · frequency · t + phase) + offset.

    With a complex dtype, exp(j…) takes the place of sin. The amplitude is a number, or points
    [time, value] joined by straight lines; a repeated time makes a step. A list of frequencies
    gives one channel for each.
    """

    frequency: float | list[float] = param(..., "frequency", unit="Hz")
    rate: float = param(..., "sample rate", unit="Hz", gt=0)
    duration: float | None = param(None, "length; endless if not given", unit="s", gt=0)
    amplitude: float | list[tuple[float, float]] = param(1.0, "peak amplitude")
    phase: float = param(0.0, "phase at time 0", unit="rad")
    offset: float = param(0.0, "constant added to the tone")
    dtype: Literal["float64", "float32", "complex128", "complex64"] = param("float64", "of samples")
    frame: int = param(16384, "samples in a frame", ge=1, le=2**22)

    state = ("index",)

    def check(self) -> None:
        points = self.amplitude if isinstance(self.amplitude, list) else [(0.0, self.amplitude)]
        self.times, self.values = np.array(points, dtype=float).reshape(-1, 2).T
        if not points or np.any(np.diff(self.times) < 0):
            raise ParameterError("amplitude", "amplitude needs points whose times never go back")
        if self.frequency == []:
            raise ParameterError("frequency", "frequency needs at least one value")
        self.index = 0

    def expected(self) -> int | None:
        """The samples before ``duration``; one that misses it by a rounding error is left out."""
        if self.duration is None:
            return None
        return math.ceil(min(self.duration * self.rate * (1 - 1e-14), 2.0**62))

    def frames(self) -> Iterator[Samples]:
        cycles_per_sample = np.atleast_1d(self.frequency) / self.rate
        names = tuple(map(str, range(len(cycles_per_sample))))
        stream = Stream(self.rate, names, dtype=self.dtype)
        if np.abs(cycles_per_sample).max() > 0.5:
            self.warn(f"a frequency above half the rate, {self.rate / 2:g} Hz, comes out aliased")
        end = self.expected() or 2**62
        while self.index < end:
            first, self.index = self.index, min(end, self.index + self.frame)
            n = np.arange(first, self.index, dtype=float)
            cycles = np.outer(n, cycles_per_sample)
            angle = 2 * np.pi * (cycles - np.rint(cycles)) + self.phase
            wave = np.exp(1j * angle) if stream.is_complex else np.sin(angle)
            envelope = np.interp(n / self.rate, self.times, self.values)
            yield Samples(stream, first, envelope[:, None] * wave + self.offset)
