"""Correlate a real signal with real kernels by FFT, several segments at once.

Each vector lane holds two segments, one as its real and one as its imaginary part, so no
operation mixes lanes. The transform works in place and leaves the bins in bit-reversed order,
which a product of spectra does not mind. Read a segment as a polynomial: part j of any level is
its remainder modulo xⁿ − roots[j], and splits into parts 4j to 4j + 3 of the next level.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import simd
from .compiled import compiled

Array = NDArray[Any]
Pair = tuple[Any, Any]  # vectors of real and of imaginary parts

SEGMENTS = 2 * simd.DOUBLES  # in one batch
CACHED = 64  # points that are taken through all their levels while in the first-level cache


def tables(kernels: Array, size: int) -> tuple[Array, Array]:
    """The roots of unity and the kernels' spectra for segments of ``size``, a power of two."""
    order = np.zeros(1, np.intp)
    while len(order) < size:
        order = np.concatenate([2 * order, 2 * order + 1])
    spectra = np.ascontiguousarray(np.fft.fft(kernels, size)[:, order] / size)
    return np.exp(2j * np.pi * order / size), spectra


def workspace(count: int, size: int) -> Array:
    """For each kernel, ``size`` points of all segments: a vector of real parts, then imaginary."""
    return simd.aligned(count, size * SEGMENTS)


@compiled(forceinline=True)
def _get(points: Array, i: int) -> Pair:
    return simd.load(points, SEGMENTS * i), simd.load(points, SEGMENTS * i + SEGMENTS // 2)


@compiled(forceinline=True)
def _put(points: Array, i: int, z: Pair) -> None:
    simd.store(points, SEGMENTS * i, z[0])
    simd.store(points, SEGMENTS * i + SEGMENTS // 2, z[1])


@compiled(forceinline=True)
def _times(z: Pair, factor: complex) -> Pair:
    return z[0] * factor.real - z[1] * factor.imag, z[0] * factor.imag + z[1] * factor.real


@compiled(forceinline=True)
def _butterfly(a: Pair, b: Pair) -> tuple[Pair, Pair]:
    """a + b and a − b."""
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@compiled(forceinline=True)
def _turned_butterfly(a: Pair, b: Pair) -> tuple[Pair, Pair]:
    """a + jb and a − jb."""
    return (a[0] - b[1], a[1] + b[0]), (a[0] + b[1], a[1] - b[0])


@compiled(forceinline=True)
def _split(points: Array, roots: Array, begin: int, end: int, span: int) -> None:
    """One radix-4 level, on the parts of 4 * ``span`` points between ``begin`` and ``end``."""
    for part in range(begin // (4 * span), end // (4 * span)):
        r1, r2 = roots[4 * part], roots[2 * part]
        r3 = r1 * r2
        for i in range(4 * span * part, 4 * span * part + span):
            a, b = _get(points, i), _times(_get(points, i + span), r1)
            c, d = _times(_get(points, i + 2 * span), r2), _times(_get(points, i + 3 * span), r3)
            (a, c), (b, d) = _butterfly(a, c), _butterfly(b, d)
            (a, b), (c, d) = _butterfly(a, b), _turned_butterfly(c, d)
            _put(points, i, a)
            _put(points, i + span, b)
            _put(points, i + 2 * span, c)
            _put(points, i + 3 * span, d)


@compiled(forceinline=True)
def _merge(points: Array, roots: Array, begin: int, end: int, span: int) -> None:
    """The inverse of ``_split``, times four."""
    for part in range(begin // (4 * span), end // (4 * span)):
        r1, r2 = roots[4 * part].conjugate(), roots[2 * part].conjugate()
        r3 = r1 * r2
        for i in range(4 * span * part, 4 * span * part + span):
            a, b = _butterfly(_get(points, i), _get(points, i + span))
            c, d = _butterfly(_get(points, i + 2 * span), _get(points, i + 3 * span))
            (a, c), (d, b) = _butterfly(a, c), _turned_butterfly(b, d)
            _put(points, i, a)
            _put(points, i + span, _times(b, r1))
            _put(points, i + 2 * span, _times(c, r2))
            _put(points, i + 3 * span, _times(d, r3))


@compiled()
def _halve(points: Array, size: int) -> None:
    """The radix-2 level at the top of a size that is no power of four; its own inverse."""
    for i in range(size // 2):
        a, b = _butterfly(_get(points, i), _get(points, i + size // 2))
        _put(points, i, a)
        _put(points, i + size // 2, b)


@compiled()
def _filter(work: Array, roots: Array, spectra: Array) -> None:
    """Turn the segments in ``work[-1]`` into their circular correlation with each kernel."""
    count, size = spectra.shape
    signal = work[count - 1]
    top = CACHED
    while 4 * top <= size:
        top *= 4
    if top < size:
        _halve(signal, size)
    span = top // 4
    while span >= CACHED:
        _split(signal, roots, 0, size, span)
        span //= 4
    for begin in range(0, size, CACHED):
        for span in (16, 4, 1):
            _split(signal, roots, begin, begin + CACHED, span)
        for k in range(count):
            points = work[k]
            for i in range(begin, begin + CACHED):
                _put(points, i, _times(_get(signal, i), spectra[k, i]))
            for span in (1, 4, 16):
                _merge(points, roots, begin, begin + CACHED, span)
    for k in range(count):
        span = CACHED
        while span < top:
            _merge(work[k], roots, 0, size, span)
            span *= 4
        if top < size:
            _halve(work[k], size)


@compiled()
def correlate(
    signal: Array, hop: int, roots: Array, spectra: Array, work: Array, out: Array
) -> None:
    """Fill ``out``, shaped (windows, kernels), for one batch; ``signal`` holds no more."""
    windows, count = out.shape
    each = -(-windows // SEGMENTS)
    rows = work[count - 1].reshape(-1, SEGMENTS)
    last = np.uintp(len(signal) - 1)
    step = np.uintp(each * hop)
    for i in range(np.uintp(len(rows))):
        for segment in range(np.uintp(SEGMENTS)):
            rows[i, segment] = signal[min(segment * step + i, last)]
    _filter(work, roots, spectra)
    flat = out.reshape(-1)
    for begin in range(0, each, CACHED):  # in tiles, as this is a transposition
        for segment in range(SEGMENTS):
            first = segment * each + begin
            many = min(CACHED, each - begin, windows - first)
            for k in range(count):
                source, target = begin * hop * SEGMENTS + segment, first * count + k
                for i in range(many):  # an unsigned index spares the test for a negative one
                    value = work[k, np.uintp(source + i * hop * SEGMENTS)]
                    flat[np.uintp(target + i * count)] = value
