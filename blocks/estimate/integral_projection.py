"""Project windows onto kernels."""

from sinetrack.blocks.estimate import _tracker
from sinetrack.blocks.maths.annihilator import ModulatedProjection
from sinetrack.runtime import Block, Estimates, Stream, Windows


class IntegralProjection(Block):
    """A = Σ f·x, B = 2 Σ f·δ²x and C = Σ f·δ⁴x over each window, in the column `projection`.

    δ² is the second difference, and f = (1 − u²)²·exp(−jΩ₀n) a band-pass about the `frequency` of
    the input `guess`, whose columns are passed on.
    """

    inputs = {"in": Windows, "guess": Estimates}
    outputs = {"out": Estimates}

    def start(self, windows: Stream, guess: Stream) -> None:
        _tracker.check_length(windows)
        _tracker.check_channels(windows, guess)
        self.project = ModulatedProjection(windows.length)
        self.stream = windows.replace(labels=guess.labels)

    def process(self, windows: Windows, guess: Estimates) -> Estimates:
        projection = self.project(windows.data, self.stream.hop, _tracker.radians(guess))
        return Estimates(self.stream, windows.index, {**guess.columns, "projection": projection})
