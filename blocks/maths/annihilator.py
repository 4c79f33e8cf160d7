"""Frequency from the difference equation of a tone whose amplitude is linear in time.

Samples of (A0 + A1 n) sin(omega n + phi) satisfy (d2 + L)^2 x = 0 exactly, where d2 is the second
difference and L = 4 sin^2(omega / 2). Summing that against any kernel f gives

    A L^2 + B L + C = 0,    A = sum f x,    B = 2 sum f d2 x,    C = sum f d2 d2 x.

Here f = w (exp(-j omega0 n) - c), with w = (1 - u^2)^2. The modulation makes the kernel a
band-pass about a first guess omega0, and c makes its sum zero, which removes an offset.
"""

import math

import numpy as np

from sinetrack.blocks.maths.simd import DOUBLES, first_lane, load, splat, total
from sinetrack.blocks.maths.window_loops import (
    cis,
    entry,
    inlined,
    loop,
    padded,
    phasor,
    planes,
    rotate,
    time_axis,
)

REACH = 2  # samples that d2 d2 needs on each side
FEW_BINS = 6  # further than this from zero, the kernel passes under 1e-3 of an offset without c
REAL_ROOT = 1e-4  # a root whose imaginary part is this much smaller than the other's is real


class ModulatedProjection:
    """Gives (A, B, C) for each window."""

    def __init__(self, length: int) -> None:
        self.length = length
        self.weight = padded((1 - time_axis(length - 2 * REACH) ** 2) ** 2)[0]
        self.weight /= self.weight.sum()

    def __call__(self, data: np.ndarray, hop: int, omega: np.ndarray) -> np.ndarray:
        """Complex (windows, channels, 3), from first guesses (windows, channels)."""
        result = np.empty((*omega.shape, 3), np.complex128)
        _project(planes(data), self.length, hop, self.weight, np.array(omega, order="C"), result)
        return result


@loop
def _sums(
    row: np.ndarray, count: int, level: float, weight: np.ndarray, turn: complex
) -> tuple[complex, complex, complex, complex]:
    """Sums of w turn^n times 1, x, d2 x and d2 d2 x, where x[n] = row[n + REACH] - level."""
    cos, sin, step = phasor(1 + 0j, turn)
    kr = ki = ar = ai = br = bi = cr = ci = splat(0.0)
    whole = count - count % DOUBLES
    for n in range(0, whole, DOUBLES):
        x = load(row, n + 2)
        twice = x + x
        d2 = load(row, n + 1) + load(row, n + 3) - twice
        d4 = load(row, n) + load(row, n + 4) - twice - 4.0 * d2
        x -= level
        fr, fi = load(weight, n) * cos, load(weight, n) * sin
        kr, ar, br, cr = kr + fr, ar + fr * x, br + fr * d2, cr + fr * d4
        ki, ai, bi, ci = ki + fi, ai + fi * x, bi + fi * d2, ci + fi * d4
        cos, sin = rotate(cos, sin, step)
    k, a = complex(total(kr), total(ki)), complex(total(ar), total(ai))
    b, c = complex(total(br), total(bi)), complex(total(cr), total(ci))
    z = complex(first_lane(cos), first_lane(sin))
    for n in range(whole, count):
        centre = row[n + 2]
        second = row[n + 1] + row[n + 3] - 2 * centre
        fourth = row[n] + row[n + 4] - 2 * centre - 4 * second
        f = weight[n] * z
        k, a, b, c = k + f, a + f * (centre - level), b + f * second, c + f * fourth
        z *= turn
    return k, a, b, c


@entry
def _project(
    samples: np.ndarray,
    length: int,
    hop: int,
    weight: np.ndarray,
    omega: np.ndarray,
    result: np.ndarray,
) -> None:
    count = length - 2 * REACH
    for channel in range(len(samples)):
        for i in range(len(omega)):
            guess = omega[i, channel]
            a = b = c = 0j
            for part in range(samples.shape[1]):
                row = samples[channel, part][i * hop :]
                level = row[length // 2]  # stands in for the offset where c is left out
                k, a1, b1, c1 = _sums(row, count, level, weight, cis(-guess))
                if 0.25 < abs(guess) * length / (2 * math.pi) < FEW_BINS:
                    _, a0, b0, c0 = _sums(row, count, level, weight, 1 + 0j)
                    a1, b1, c1 = a1 - k * a0, b1 - k * b0, c1 - k * c0
                unit = 1j if part else 1 + 0j
                a, b, c = a + unit * a1, b + unit * b1, c + unit * c1
            result[i, channel, 0], result[i, channel, 1], result[i, channel, 2] = a, 2 * b, c


def solve(coefficients: np.ndarray, guess: np.ndarray, length: int) -> np.ndarray:
    """Frequencies from (A, B, C), in radians a sample and with the sign of ``guess``.

    A modulated kernel moves the false root off the real axis. If one root is real it is exact.
    Otherwise noise has split the two, and their mean is the estimate. A root more than a third
    of a bin from the guess is the work of drift or of another tone: the guess is kept.
    """
    omega = np.array(guess, order="C")
    rows = np.ascontiguousarray(coefficients, np.complex128).reshape(-1, 3).view()
    rows.flags.writeable = False
    _solve(rows, 2 * math.pi / length / 3, omega.reshape(-1))
    return omega


@inlined
def _root(a: complex, b: complex, c: complex) -> float:
    scale = 1 / (abs(a.real) + abs(a.imag))
    a *= scale
    inverse = a.conjugate() * (scale / (a.real**2 + a.imag**2))
    mean = -0.5 * b * inverse
    square = mean * mean - c * inverse
    # A real root mean -+ sqrt(square) needs Im sqrt(square) = +-Im mean, which fixes the rest.
    shift = square.imag / (2 * mean.imag)
    if abs(shift**2 - mean.imag**2 - square.real) < REAL_ROOT * mean.imag**2:
        return mean.real - shift
    return mean.real


@entry
def _solve(coefficients: np.ndarray, reach: float, omega: np.ndarray) -> None:
    for i in range(len(omega)):
        root = _root(coefficients[i, 0], coefficients[i, 1], coefficients[i, 2])
        if 0 < root < 4:
            found = math.copysign(2 * math.asin(0.5 * math.sqrt(root)), omega[i])
            if abs(found - omega[i]) < reach:
                omega[i] = found
