"""Is there a tone, and does the model fit? Both are judged against the noise near a frequency."""

import math

import numpy as np

from sinetrack.blocks.maths.model import Options
from sinetrack.blocks.maths.noise_floor import SPAN, Floor, stands_out
from sinetrack.blocks.maths.selection import Fit, tone_power
from sinetrack.blocks.maths.simd import DOUBLES, largest, load, splat, total, where_greater
from sinetrack.blocks.maths.spectrum import Spectrum, nearest
from sinetrack.blocks.maths.window_loops import inlined, loop

FALSE_ALARM = 2e-4  # windows of noise that pass for a tone
# Coloured noise peaks in its first few bins, where its level is least sure. Were those held to
# FALSE_ALARM too, doubt about the colour would hide weak tones of a cycle or two in white noise.
LOW_ALARM = 1e-3
FALSE_MISFIT = 2e-4  # for each of the two tests
SEARCH = 25  # the fit's freedom in frequency and slope is worth so many trials in each bin
NEGLIGIBLE = 1e-3  # of the tone's amplitude: no smaller departure is a misfit


@inlined
def chance_in_a_bin(options: Options) -> float:
    bins = (options.high - options.low) * options.length / (2 * math.pi)
    return FALSE_ALARM / (SEARCH * (bins + 1))


@inlined
def _has_steady_envelope(window: np.ndarray, length: int) -> bool:
    """By the mean of |x|^4: a sinusoid's is half that of Gaussian noise, at any frequency."""
    fourth = splat(0.0)
    for n in range(0, length, DOUBLES):
        square = splat(0.0)
        for part in range(len(window)):
            square += load(window[part], n) * load(window[part], n)
        fourth += square * square
    return total(fourth) * length < 1.15 * (1.5 if len(window) == 1 else 1.0)


@inlined
def is_tone(
    window: np.ndarray, fit: Fit, cycles: float, options: Options, floor: Floor, bins: float
) -> bool:
    """``window`` has unit energy. ``floor`` has been fitted at the tone, on so many ``bins``."""
    chance = chance_in_a_bin(options)
    coloured = chance + LOW_ALARM * min(bins / SPAN, 1.0) ** 3 * min(cycles**6, 1 / cycles**3)
    if stands_out(floor, bins, tone_power(fit, options), chance, coloured):
        return True
    # A step, a swing or a sweep leaves a residual that looks like noise rising towards the tone.
    # But noise neither keeps its envelope nor puts much of its energy into several even cycles.
    freedom = options.length * options.parts - fit[3]
    if cycles <= 1 or freedom / 4 * math.log(1 + fit[2] / fit[1]) < -math.log(chance):
        return False
    share = fit[2] * (2 if options.taper else 1)
    if share > (min(max(3.5 / cycles, 0.35), 0.75) if cycles > 2.5 else 0.99):
        return True
    return cycles > 5 and _has_steady_envelope(window, options.length)


@loop
def has_spike(residual: np.ndarray, options: Options) -> bool:
    """Whether the residual jumps somewhere. Its differences are near white even where it is not."""
    count = options.length - 1
    whole = count - count % DOUBLES
    sums = peaks = splat(0.0)
    rest = peak = 0.0
    for part in range(len(residual)):
        row = residual[part]
        for n in range(0, whole, DOUBLES):
            jump = load(row, n + 1) - load(row, n)
            jump *= jump
            sums += jump
            peaks = where_greater(jump, peaks, jump, peaks)
        for n in range(whole, count):
            square = (row[n + 1] - row[n]) ** 2
            rest, peak = rest + square, max(peak, square)
    peak, count = max(peak, largest(peaks)), count * len(residual)
    share = peak / (rest + total(sums)) / (3.3 if options.taper else 1.0)
    # In noise, one of n squares takes a share s of their sum with a chance near (1 - s)^(n/2).
    return share * count > 20 and -count / 2 * math.log1p(-share) > math.log(count / FALSE_MISFIT)


@loop
def most_prominent(spectrum: Spectrum, options: Options) -> int:
    """The index in the band that stands highest over the spectrum on both sides of it."""
    power, end = spectrum.power, 2 * spectrum.bins - 1
    gap, span = 5, 16  # entries of ``power``, which has two to four for a bin of the window
    first, last = nearest(spectrum, options.low), nearest(spectrum, options.high)
    found, best = first, 0.0
    for index in range(max(first, gap + 4), min(last + 1, end - 1)):
        if power[index] >= max(power[index - 1], power[index + 1]):
            left = right = 0.0
            begin = max(index - gap - span, 0)
            for k in range(begin, index - gap):
                left += power[k]
            for k in range(index + gap + 1, min(index + gap + 1 + span, end)):
                right += power[k]
            height = power[index] / max(left / (index - gap - begin), right / span)
            if height > best:
                found, best = index, height
    return found
