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
    padded,
    phasor,
    planes,
    rotate,
    time_axis,
)

REACH = 2  # samples that d2 d2 needs on each side
LOWEST = 1.5  # radians a window: nearer to zero, c would cancel the whole kernel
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


@inlined
def _sums(
    row: np.ndarray, count: int, weight: np.ndarray, omega: float, zero_sum: bool
) -> tuple[complex, complex, complex]:
    """Sums of f times x, d2 x and d2 d2 x, where x[n] = row[n + REACH]."""
    turn = cis(-omega)
    level = row[count // 2] if zero_sum else 0.0  # sums about it keep their digits under an offset
    cos, sin, step = phasor(1 + 0j, turn)
    kr = ki = ar = ai = br = bi = cr = ci = a0 = b0 = c0 = splat(0.0)
    whole = count - count % DOUBLES
    for n in range(0, whole, DOUBLES):
        x, w = load(row, n + 2), load(weight, n)
        twice = x + x
        d2 = load(row, n + 1) + load(row, n + 3) - twice
        d4 = load(row, n) + load(row, n + 4) - twice - 4.0 * d2
        x, d2, d4 = w * (x - level), w * d2, w * d4
        kr, ar, br, cr = kr + cos * w, ar + cos * x, br + cos * d2, cr + cos * d4
        ki, ai, bi, ci = ki + sin * w, ai + sin * x, bi + sin * d2, ci + sin * d4
        a0, b0, c0 = a0 + x, b0 + d2, c0 + d4
        cos, sin = rotate(cos, sin, step)
    k, a = complex(total(kr), total(ki)), complex(total(ar), total(ai))
    b, c = complex(total(br), total(bi)), complex(total(cr), total(ci))
    plain_a, plain_b, plain_c = total(a0), total(b0), total(c0)
    z = complex(first_lane(cos), first_lane(sin))
    for n in range(whole, count):
        centre, share = row[n + 2], weight[n]
        second = row[n + 1] + row[n + 3] - 2 * centre
        fourth = row[n] + row[n + 4] - 2 * centre - 4 * second
        centre, second, fourth = share * (centre - level), share * second, share * fourth
        k, a, b, c = k + z * share, a + z * centre, b + z * second, c + z * fourth
        plain_a, plain_b, plain_c = plain_a + centre, plain_b + second, plain_c + fourth
        z *= turn
    if not zero_sum:
        k = 0j
    return a - k * plain_a, b - k * plain_b, c - k * plain_c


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
                a1, b1, c1 = _sums(row, count, weight, guess, abs(guess) * length > LOWEST)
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
