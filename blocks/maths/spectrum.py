"""The power spectrum of one window in float32, for use inside compiled loops.

A library FFT cannot be called from there, and takes longer on a short window than the whole fit.

Bin k lies at ``lowest + (k + 1/2) * 2 pi / size`` radians a sample, where ``lowest`` is 0 for
real samples and -pi for complex ones. With that half-bin shift a real transform is one complex
transform of half the size, and no bin is special. ``power`` has two entries a bin: the bin, then
the point halfway to the next, so that a tone between bins loses under 1 dB and not 4 dB.
"""

import math
from typing import NamedTuple

import numpy as np

from sinetrack.blocks.maths.simd import (
    DOUBLES,
    SINGLES,
    aligned,
    largest,
    load,
    narrow,
    shuffle,
    splat,
    store,
    where_greater,
)
from sinetrack.blocks.maths.window_loops import inlined, loop

NARROW_STAGES = 4  # log2(SINGLES): the stages whose butterflies mix the lanes of a vector
SHIFT = 2 * NARROW_STAGES  # rows of ``factors``: two for each of those stages, then the shift

_REVERSED = [int(f"{lane:04b}"[::-1], 2) for lane in range(SINGLES)]
_ZIPPED = [lane // 2 + SINGLES * (lane % 2) for lane in range(2 * SINGLES)]
zip_low, zip_high = shuffle(_ZIPPED[:SINGLES]), shuffle([8 + lane for lane in _ZIPPED[:SINGLES]])
bit_reverse = shuffle(_REVERSED)
mirror = shuffle(list(range(SINGLES))[::-1])
LANES = np.arange(SINGLES, dtype=np.float32)


class Spectrum(NamedTuple):
    """Tables and working memory for windows of one length."""

    size: int  # of the zero-padded transform
    bins: int
    lowest: float
    halfway: complex  # (X[k] + X[k+1] * halfway / |halfway|) * |halfway| is the point between
    factors: np.ndarray
    work: np.ndarray
    power: np.ndarray


def plan(length: int, parts: int) -> Spectrum:
    size = max(1 << (length - 1).bit_length(), 4 * SINGLES)
    bins = size * parts // 2
    lowest = 0.0 if parts == 1 else -math.pi
    n = np.arange(bins)
    factors = aligned(SHIFT + 2, bins, np.float32)
    twiddle = np.exp(-2j * np.pi * n[: bins // 2] / bins)
    for stage in range(NARROW_STAGES):
        repeated = twiddle[n[: bins // 2] >> stage << stage]
        factors[2 * stage : 2 * stage + 2, : bins // 2] = repeated.real, repeated.imag
    shift = np.exp(-1j * (lowest + np.pi / size) * n)
    factors[SHIFT:] = shift.real, shift.imag
    halfway = np.exp(1j * np.pi * (length - 1) / size) / (2 * np.sinc(length / size / 2))
    work = aligned(4, bins + SINGLES, np.float32)
    power = aligned(1, 2 * bins + SINGLES, np.float32)[0]
    return Spectrum(size, bins, lowest, complex(halfway), factors, work, power)


def window_rows(spectrum: Spectrum, parts: int) -> np.ndarray:
    """Zeroed rows that ``transform`` can read: a window and its padding."""
    return aligned(parts, spectrum.size)


@inlined
def _fft(factors: np.ndarray, work: np.ndarray, bins: int) -> int:
    """Radix-2 FFT of work[0] + j work[1]. Returns the row where the result's real part is.

    The first four stages have constant geometry (Pease), which leaves the lanes of each vector
    in bit-reversed order; the rest sort themselves (Stockham).
    """
    half, row = bins // 2, 0
    for stage in range(NARROW_STAGES):
        xr, xi, yr, yi = work[row], work[row + 1], work[2 - row], work[3 - row]
        cos, sin = factors[2 * stage], factors[2 * stage + 1]
        for i in range(0, half, SINGLES):
            ar, ai, br, bi = load(xr, i), load(xi, i), load(xr, i + half), load(xi, i + half)
            wr, wi = load(cos, i), load(sin, i)
            sr, si, dr, di = ar + br, ai + bi, ar - br, ai - bi
            tr, ti = dr * wr - di * wi, dr * wi + di * wr
            store(yr, 2 * i, zip_low(sr, tr))
            store(yi, 2 * i, zip_low(si, ti))
            store(yr, 2 * i + SINGLES, zip_high(sr, tr))
            store(yi, 2 * i + SINGLES, zip_high(si, ti))
        row = 2 - row
    cos, sin, stride = factors[0], factors[1], SINGLES
    while stride < bins:
        xr, xi, yr, yi = work[row], work[row + 1], work[2 - row], work[3 - row]
        for i in range(0, half, SINGLES):
            ar, ai, br, bi = load(xr, i), load(xi, i), load(xr, i + half), load(xi, i + half)
            group = np.uint64(i & -stride)
            to = i + (i & -stride)
            dr, di = ar - br, ai - bi
            store(yr, to, ar + br)
            store(yi, to, ai + bi)
            store(yr, to + stride, dr * cos[group] - di * sin[group])
            store(yi, to + stride, dr * sin[group] + di * cos[group])
        row, stride = 2 - row, 2 * stride
    return row


@loop
def transform(spectrum: Spectrum, window: np.ndarray, gain: float) -> None:
    """Fill ``spectrum.power`` with |DFT(gain * window)|^2."""
    bins, work, power = spectrum.bins, spectrum.work, spectrum.power
    real = len(window) == 1
    # A real window is folded to x[n] - j x[n + size/2]; its bins 0, 2, 4, ... then come first,
    # and the others follow backwards and conjugated.
    first, second = window[0], window[len(window) - 1]
    skip, sign = (bins, -gain) if real else (0, gain)
    for n in range(0, bins, SINGLES):
        a = narrow(load(first, n) * gain, load(first, n + DOUBLES) * gain)
        b = narrow(load(second, skip + n) * sign, load(second, skip + n + DOUBLES) * sign)
        cos, sin = load(spectrum.factors[SHIFT], n), load(spectrum.factors[SHIFT + 1], n)
        store(work[0], n, a * cos - b * sin)
        store(work[1], n, a * sin + b * cos)
    row = _fft(spectrum.factors, work, bins)
    for part in range(2):
        source, target = work[row + part], work[2 - row + part]
        for k in range(0, bins // 2 if real else bins, SINGLES):
            a = load(source, k)
            a = bit_reverse(a, a)
            if real:
                b = load(source, bins - SINGLES - k) * (1 - 2 * part)
                b = bit_reverse(b, b)
                store(target, 2 * k, zip_low(a, mirror(b, b)))
                store(target, 2 * k + SINGLES, zip_high(a, mirror(b, b)))
            else:
                store(target, k, a)
    xr, xi = work[2 - row], work[3 - row]
    turn = spectrum.halfway
    weight = math.sqrt(turn.real**2 + turn.imag**2)
    for k in range(0, bins, SINGLES):
        ar, ai, br, bi = load(xr, k), load(xi, k), load(xr, k + 1), load(xi, k + 1)
        mr = ar * weight + br * turn.real - bi * turn.imag
        mi = ai * weight + br * turn.imag + bi * turn.real
        at, between = ar * ar + ai * ai, mr * mr + mi * mi
        store(power, 2 * k, zip_low(at, between))
        store(power, 2 * k + SINGLES, zip_high(at, between))


@inlined
def position(spectrum: Spectrum, omega: float) -> float:
    """Where a frequency in radians a sample lies in ``power``."""
    return (omega - spectrum.lowest) * spectrum.size / math.pi - 1


@inlined
def nearest(spectrum: Spectrum, omega: float) -> int:
    return min(max(int(position(spectrum, omega) + 0.5), 0), 2 * spectrum.bins - 2)


@loop
def strongest(power: np.ndarray, first: int, last: int) -> int:
    """The index of the greatest of power[first], ..., power[last]."""
    best = splat(np.float32(-1))
    place = splat(np.float32(0))
    lanes = load(LANES, 0)
    for i in range(first, last + 1, SINGLES):
        value = where_greater(lanes, last - i, -1.0, load(power, i))
        place = where_greater(value, best, lanes + (i - first), place)
        best = where_greater(value, best, value, best)
    return first + int(largest(where_greater(largest(best), best, 0.0, place)))


@inlined
def peak_frequency(spectrum: Spectrum, index: int) -> float:
    """The top of the parabola through the magnitudes about ``index``, in radians a sample."""
    power, shift = spectrum.power, 0.0
    if 0 < index < 2 * spectrum.bins - 2:
        left, right = math.sqrt(power[index - 1]), math.sqrt(power[index + 1])
        bend = 2 * math.sqrt(power[index]) - left - right
        if bend > abs(right - left):
            shift = 0.5 * (right - left) / bend
    return spectrum.lowest + (index + shift + 1) * math.pi / spectrum.size
