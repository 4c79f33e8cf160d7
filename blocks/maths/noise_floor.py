"""The noise level at one frequency, from the residual's spectrum around it.

A plain mean of the nearby bins is too low where the noise rises steeply towards zero frequency,
which is where tones of a few cycles lie. So the bins are fitted by each of 16 shapes of spectrum
(Whittle's likelihood), and the levels that these give are averaged by their probability.
"""

import math
from typing import NamedTuple

import numpy as np

from sinetrack.blocks.maths.model import Options, alias
from sinetrack.blocks.maths.simd import SINGLES, aligned, load, splat, store, where_greater
from sinetrack.blocks.maths.spectrum import Spectrum, position
from sinetrack.blocks.maths.window_loops import inlined, loop

SPAN = 64  # bins of the window: the error bars of the error bars are then 6%
SHAPED = 512  # bins from zero beyond which every shape is flat
WHITE_ODDS = 5.0  # the logarithm of the prior odds on white noise, against each other shape
OUTLIER = 9.0  # times the level: such a bin is another tone, and is left out
OWN = 4.0  # bins about a tone that count as its noise whatever they hold
HANN_WIDTH = 1.9  # bins: how much a Hann taper widens a notch and correlates neighbours

# (corner in bins, exponent) of the shapes (corner^2 + f^2)^-exponent. White comes first.
_POWER_LAWS = [(0, 0.0), (0, 0.25), (0, 0.5), (0, 0.75), (0, 1.0), (3, 0.5), (10, 0.5), (4, -0.5)]
_POWER_LAWS += [(corner, 1.0) for corner in (2, 4, 7, 12, 24)] + [(2, -1.0)]
_KNEES = (4, 12)  # bins at which white noise meets a random walk

# Rows of ``Floor.work``, for each nearby bin and then for each shape.
POWER, SHARE, SCORE, LEVEL = range(4)


class Floor(NamedTuple):
    shapes: np.ndarray  # for each bin from zero: 1 / shape in 16 lanes, then their logarithms
    work: np.ndarray


def plan(length: int, spectrum: Spectrum) -> Floor:
    half = np.pi * (np.arange(min(SHAPED, spectrum.size // 2)) + 0.5) / spectrum.size
    square = (np.sin(half) * length / np.pi) ** 2
    shapes = [(corner**2 + square) ** -exponent for corner, exponent in _POWER_LAWS]
    shapes += [1 + knee**2 / square for knee in _KNEES]
    inverse = np.array([shape[-1] / shape for shape in shapes]).T
    table = aligned(len(half), 2 * SINGLES, np.float32)
    table[:] = np.hstack([inverse, np.log(inverse)])
    return Floor(table, aligned(4, 8 * SPAN + SINGLES, np.float32))


@inlined
def _notch(share: np.ndarray, count: int, centre: float, flat: float, width: float) -> None:
    """A fit takes the noise out of the bins at a line: all within ``flat``, less for ``width``."""
    reach = (flat + 1) * width
    for k in range(max(int(centre - reach), 0), min(int(centre + reach) + 1, count)):
        share[k] = max(share[k] - min(max((reach - abs(k - centre)) / width, 0.0), 1.0), 0.0)


@loop
def fit_floor(
    spectrum: Spectrum,
    floor: Floor,
    options: Options,
    orders: np.ndarray,
    tone: float,
    omega: float,
    freedom: int,
    blank: bool,
) -> tuple[float, float]:
    """The level at ``omega``, and the number of independent bins behind it.

    The spectrum is that of the residual of a tone at ``tone`` and its harmonic ``orders``, which
    has ``freedom`` degrees of freedom. With ``blank``, the peak at ``omega`` is left out.
    """
    power, share = floor.work[POWER], floor.work[SHARE]
    score, level = floor.work[SCORE], floor.work[LEVEL]
    width = spectrum.size / options.length
    count = min(int(SPAN * width), spectrum.bins)
    first = min(max(int(position(spectrum, omega) / 2 - count / 2), 0), spectrum.bins - count)
    centre = position(spectrum, omega) / 2 - first
    zero = position(spectrum, 0.0) / 2 - first
    if options.taper:
        width *= HANN_WIDTH
    for k in range(count):
        power[k], share[k] = spectrum.power[2 * (first + k)], 1.0
    _notch(share, count, position(spectrum, alias(tone, options.parts)) / 2 - first, 0.5, width)
    if options.offset:
        _notch(share, count, zero, options.drift / 2, width)
    for i in range(orders[0]):
        line = position(spectrum, alias(orders[i + 1] * tone, options.parts)) / 2 - first
        _notch(share, count, line, 0.0, width)
    if blank:
        for k in range(
            max(int(centre - 1.5 * width), 0), min(int(centre + 1.5 * width) + 2, count)
        ):
            power[k] = share[k] = 0.0

    last = len(floor.shapes) - 1
    independent, best, bins = 0.0, 0, 0.0
    for _ in range(12):
        sums = logs = peaks = splat(np.float32(0))
        bins = 0.0
        for k in range(count):
            shape = floor.shapes[np.uint64(min(int(abs(k - zero) - 0.25), last))]
            whitened = load(shape, 0) * power[k]
            sums += whitened
            logs += load(shape, SINGLES) * share[k]
            peaks = where_greater(whitened, peaks, whitened, peaks)
            bins += share[k]
        independent = max(min(bins / width, freedom / 2), 0.25)
        bins = independent * width
        store(level, 0, sums * (1 / bins) + 1e-30)
        store(level, SINGLES, peaks)
        store(score, 0, logs * (1 / width))
        best = 0
        for s in range(SINGLES):
            score[s] += (WHITE_ODDS if s == 0 else 0.0) - independent * np.log(level[s])
            best = s if score[s] > score[best] else best
        if level[SINGLES + best] < OUTLIER * level[best]:
            break
        dropped = False
        for k in range(count):
            whitened_bin = power[k] * floor.shapes[min(int(abs(k - zero) - 0.25), last), best]
            if whitened_bin > 0.7 * OUTLIER * level[best] and abs(k - centre) > OWN * width:
                power[k] = share[k] = 0.0
                dropped = True
        if not dropped:
            break

    row = min(max(abs(centre - zero) - 0.5, 0.0), last)
    below, above = floor.shapes[int(row)], floor.shapes[min(int(row) + 1, last)]
    top, weights, mean = score[best], 0.0, 0.0
    for s in range(SINGLES):
        level[s] /= below[s] + (above[s] - below[s]) * (row - int(row))
        score[s] = np.exp(score[s] - top) if score[s] > top - 20 else 0.0
        weights += score[s]
        mean += score[s] * level[s]
    for s in range(SINGLES):
        score[s] /= weights
    return mean / weights, independent


@loop
def stands_out(floor: Floor, independent: float, power: float, chance: float) -> bool:
    """Whether the noise last fitted reaches ``power`` in a bin less often than ``chance``."""
    score, level = floor.work[SCORE], floor.work[LEVEL]
    highest = 0.0
    for s in range(SINGLES):
        highest = max(highest, level[s] if score[s] > 0 else 0.0)
    if independent * math.log(1 + power / (independent * highest)) > -math.log(chance):
        return True
    tail = 0.0
    for s in range(SINGLES):
        tail += score[s] * (1 + power / (independent * level[s])) ** -independent
    return tail < chance
