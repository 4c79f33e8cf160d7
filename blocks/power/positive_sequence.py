"""The positive sequence of three phases."""

from typing import Literal

import numpy as np

from sinetrack.runtime import (
    Block,
    InputError,
    ParameterError,
    Samples,
    Stream,
    param,
)
from sinetrack.runtime.errors import suggest

NAME = "positive"
WEIGHTS = np.exp(2j * np.pi / 3 * np.arange(3)) / 3


class PositiveSequence(Block):
    """Add the channel "positive": (a + α·b + α²·c) / 3 of three phases, with α = exp(j·2π/3).

    The channel is complex, and its phasor is the positive-sequence phasor. The others pass as they
    are.
    """

    channelwise = False
    state = ("_turning",)

    phases: Literal["auto", "none"] | list[str | int] = param(
        "auto", "names of phases A, B and C; auto takes an input of exactly three channels in order"
    )

    def check(self) -> None:
        phases = self.phases
        if isinstance(phases, list) and not len(phases) == len(set(map(str, phases))) == 3:
            raise ParameterError("phases", f'"phases" needs three different channels, not {phases}')

    def start(self, stream: Stream) -> None:
        if stream.is_complex:
            raise InputError("the input is complex; phase voltages and currents are real samples")
        self._chosen = self._choose(stream.channels)
        self._turning = 0.0  # above zero if the phases follow in the order A, B, C
        if not self._chosen:
            if self.phases == "auto" and len(stream.channels) > 3:
                self.note('for a positive sequence, name three of the channels in "phases"')
            return
        if NAME in stream.channels:
            raise InputError(f'the input already has a channel "{NAME}"')
        units = [stream.units[i] for i in self._chosen] if stream.units else []
        self._stream = stream.replace(
            channels=(*stream.channels, NAME), units=(*stream.units, *units[:1]), dtype="complex128"
        )
        if self.phases == "auto":
            self.note(f'took {", ".join(stream.channels)} as phases A, B, C for channel "{NAME}"')

    def process(self, frame: Samples) -> Samples:
        if not self._chosen:
            return frame
        with np.errstate(invalid="ignore"):
            positive = frame.data[:, self._chosen] @ WEIGHTS
            self._turning += float(np.nansum((positive[1:] * positive[:-1].conj()).imag))
        return Samples(self._stream, frame.index, np.column_stack([frame.data, positive]))

    def finish(self) -> None:
        if getattr(self, "_turning", 0) < 0:
            self.warn('the phases follow in the order A, C, B; swap two of them in "phases"')

    def _choose(self, channels: tuple[str, ...]) -> list[int]:
        if isinstance(self.phases, str):
            return [0, 1, 2] if self.phases == "auto" and len(channels) == 3 else []
        for name in map(str, self.phases):
            if name not in channels:
                raise InputError(f'"phases" names no channel "{name}"{suggest(name, channels)}')
        return [channels.index(str(name)) for name in self.phases]
