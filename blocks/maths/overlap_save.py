"""Correlate a real signal with real kernels by FFT, several segments at once.

Each vector lane holds two segments, one as its real and one as its imaginary part, so no
operation mixes lanes. The transform works in place and leaves the bins in bit-reversed order,
which a product of spectra does not mind. Read a segment as a polynomial: part j of any level is
its remainder modulo xⁿ − roots[j], and splits into parts 4j to 4j + 3 of the next level.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .compiled import compiled
from .lanes import LANES, load, store, times_j

Array = NDArray[Any]

SEGMENTS = 2 * LANES  # in one batch
CACHED = 64  # rows that are taken through all their levels while in the first-level cache


def tables(kernels: Array, size: int) -> tuple[Array, Array]:
    """The roots of unity and the kernels' spectra for segments of ``size``, a power of two."""
    order = np.zeros(1, np.intp)
    while len(order) < size:
        order = np.concatenate([2 * order, 2 * order + 1])
    spectra = np.ascontiguousarray(np.fft.fft(kernels, size)[:, order] / size)
    return np.exp(2j * np.pi * order / size), spectra


def workspace(count: int, size: int) -> Array:
    """Rows for ``count`` kernels, each of which starts on a cache line."""
    memory = np.empty(count * size * SEGMENTS + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + count * size * SEGMENTS].reshape(count, size, SEGMENTS)


@compiled()
def _split(rows: Array, roots: Array, begin: int, end: int, span: int) -> None:
    """One radix-4 level, on the parts of 4 * ``span`` rows between ``begin`` and ``end``."""
    for part in range(begin // (4 * span), end // (4 * span)):
        r1, r2 = roots[4 * part], roots[2 * part]
        r3 = r1 * r2
        for i in range(4 * span * part, 4 * span * part + span):
            a, b = load(rows, i), load(rows, i + span) * r1
            c, d = load(rows, i + 2 * span) * r2, load(rows, i + 3 * span) * r3
            store(rows, i, (a + c) + (b + d))
            store(rows, i + span, (a + c) - (b + d))
            store(rows, i + 2 * span, (a - c) + times_j(b - d))
            store(rows, i + 3 * span, (a - c) - times_j(b - d))


@compiled()
def _merge(rows: Array, roots: Array, begin: int, end: int, span: int) -> None:
    """The inverse of ``_split``, times four."""
    for part in range(begin // (4 * span), end // (4 * span)):
        r1, r2 = roots[4 * part].conjugate(), roots[2 * part].conjugate()
        r3 = r1 * r2
        for i in range(4 * span * part, 4 * span * part + span):
            a, b = load(rows, i), load(rows, i + span)
            c, d = load(rows, i + 2 * span), load(rows, i + 3 * span)
            store(rows, i, (a + b) + (c + d))
            store(rows, i + span, ((a - b) - times_j(c - d)) * r1)
            store(rows, i + 2 * span, ((a + b) - (c + d)) * r2)
            store(rows, i + 3 * span, ((a - b) + times_j(c - d)) * r3)


@compiled()
def _halve(rows: Array) -> None:
    """The radix-2 level at the top of a size that is no power of four; its own inverse."""
    half = len(rows) // 2
    for i in range(half):
        a, b = load(rows, i), load(rows, i + half)
        store(rows, i, a + b)
        store(rows, i + half, a - b)


@compiled()
def _filter(work: Array, roots: Array, spectra: Array) -> None:
    """Turn the segments in ``work[-1]`` into their circular correlation with each kernel."""
    count, size = spectra.shape
    signal = work[count - 1]
    top = CACHED
    while 4 * top <= size:
        top *= 4
    if top < size:
        _halve(signal)
    span = top // 4
    while span >= CACHED:
        _split(signal, roots, 0, size, span)
        span //= 4
    for begin in range(0, size, CACHED):
        for span in (16, 4, 1):
            _split(signal, roots, begin, begin + CACHED, span)
        for k in range(count):
            rows = work[k]
            for i in range(begin, begin + CACHED):
                store(rows, i, load(signal, i) * spectra[k, i])
            for span in (1, 4, 16):
                _merge(rows, roots, begin, begin + CACHED, span)
    for k in range(count):
        span = CACHED
        while span < top:
            _merge(work[k], roots, 0, size, span)
            span *= 4
        if top < size:
            _halve(work[k])


@compiled()
def correlate(
    signal: Array, hop: int, roots: Array, spectra: Array, work: Array, out: Array
) -> None:
    """Fill ``out``, shaped (windows, kernels), from one batch: ``signal`` holds just its windows."""
    windows, count = out.shape
    each = -(-windows // SEGMENTS)
    rows = work[count - 1]
    last = np.uintp(len(signal) - 1)
    step = np.uintp(each * hop)
    for i in range(np.uintp(len(rows))):
        for segment in range(np.uintp(SEGMENTS)):
            rows[i, segment] = signal[min(segment * step + i, last)]
    _filter(work, roots, spectra)
    for begin in range(0, each, CACHED):
        for segment in range(SEGMENTS):
            first = segment * each
            part = out[first + begin : first + min(each, begin + CACHED)]
            for k in range(count):
                source = work[k, begin * hop :: hop, segment]
                for i in range(len(part)):
                    part[i, k] = source[i]
