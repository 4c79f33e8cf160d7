"""Frequency from three projections."""

from sinetrack.blocks.estimate import _tracker
from sinetrack.blocks.maths.annihilator import solve
from sinetrack.runtime import Block, Estimates


class QuadraticSolve(Block):
    """Solves Aλ² + Bλ + C = 0 for λ = 4 sin²(Ω/2), with A, B and C from the column `projection`.

    The root replaces the first guess in the column `frequency`.
    """

    inputs = {"in": Estimates}
    outputs = {"out": Estimates}

    def process(self, estimates: Estimates) -> Estimates:
        stream, projection = estimates.stream, _tracker.column(estimates, "projection")
        omega = solve(projection, _tracker.radians(estimates), stream.length)
        columns = {**estimates.columns, "frequency": _tracker.hertz(omega, stream)}
        del columns["projection"]
        return Estimates(stream, estimates.index, columns)
