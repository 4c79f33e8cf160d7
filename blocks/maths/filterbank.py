"""Dot products of fixed kernels with moving windows: directly, or by FFT where that is cheaper."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import overlap_save
from .compiled import VECTOR_MATH, compiled

Array = NDArray[Any]

# An FFT gives every window the rounding error of the loudest, and spreads NaN. So it takes only
# stretches whose levels lie within this factor, and silence stays exactly zero.
LEVEL_RANGE = 1e3
FFT_COST = 17  # of one point in one radix-2 level, in multiplications of the direct sum (measured)
FFT_BYTES = 2**28  # the largest workspace


class FilterBank:
    """``bank(data)[i, c, j]`` is the sum over n of ``kernels[j, n] * data[i * hop + n, c]``.

    Sums and result are float64 or complex128, whatever the data. The result is not finite for a
    window that holds NaN or infinity. One bank serves one thread at a time.
    """

    def __init__(self, kernels: Array, hop: int) -> None:
        kernels = np.atleast_2d(kernels)
        self.hop, self.length = hop, kernels.shape[1]
        self._complex = np.iscomplexobj(kernels)
        if self._complex:  # real and imaginary parts in turn, as a complex result lies in memory
            kernels = np.stack([kernels.real, kernels.imag], axis=1).reshape(-1, self.length)
        self._kernels = np.array(kernels, np.float64, order="C")
        self._size = max(256, 1 << (2 * self.length - 1).bit_length())  # larger leaves the cache
        self._batch = overlap_save.SEGMENTS * ((self._size - self.length) // hop + 1)
        count = len(kernels)
        cost = FFT_COST * (count + 1) * self._size * math.log2(self._size)
        fits = count * self._size * overlap_save.SEGMENTS * 8 <= FFT_BYTES
        self._break_even = cost / (count * self.length) if fits else math.inf  # in windows

    def __call__(self, data: Array) -> Array:
        if data.dtype.kind == "c":
            with np.errstate(invalid="ignore"):
                return self(data.real) + 1j * self(data.imag)
        windows = max(0, (len(data) - self.length) // self.hop + 1)
        out = np.empty((data.shape[1], windows, len(self._kernels)))
        for channel, products in enumerate(out):
            self._fill(data[:, channel], products)
        out = np.ascontiguousarray(out.transpose(1, 0, 2))  # no copy for one channel
        return out.view(np.complex128) if self._complex else out

    def _fill(self, samples: Array, out: Array) -> None:
        for first in range(0, len(out), self._batch):
            part, begin = out[first : first + self._batch], first * self.hop
            end = begin + (len(part) - 1) * self.hop + self.length
            signal = np.ascontiguousarray(samples[begin:end], np.float64)
            signal.setflags(write=False)  # or numba would compile everything twice
            if len(part) > self._break_even and _is_level(signal, max(1, self.length // 2)):
                overlap_save.correlate(signal, self.hop, *self._fft, part)
            else:
                _dot_products(signal, self.hop, self._kernels, part)

    @functools.cached_property
    def _fft(self) -> tuple[Array, Array, Array]:
        roots, spectra = overlap_save.tables(self._kernels, self._size)
        return roots, spectra, overlap_save.workspace(len(spectra), self._size)


@compiled(fastmath=VECTOR_MATH)
def _is_level(signal: Array, piece: int) -> bool:
    """Whether all is finite, and no piece far below another. Every window holds a whole piece."""
    low, high = math.inf, 0.0
    for begin in range(0, len(signal), piece):
        part = signal[min(begin, len(signal) - piece) :]
        level = 0.0
        for n in range(piece):
            level += abs(part[n])
        if not level < 1e150:  # NaN, infinity, or near enough for the transform to overflow
            return False
        low, high = min(low, level), max(high, level)
    return high <= LEVEL_RANGE * low


@compiled(fastmath=VECTOR_MATH)
def _dot_products(signal: Array, hop: int, kernels: Array, out: Array) -> None:
    """Four windows at a time share each load of a kernel; the last four may repeat a window."""
    last = len(out) - 1
    for i0 in range(0, len(out), 4):
        i1, i2, i3 = min(i0 + 1, last), min(i0 + 2, last), min(i0 + 3, last)
        x0, x1 = signal[i0 * hop :], signal[i1 * hop :]
        x2, x3 = signal[i2 * hop :], signal[i3 * hop :]
        for k in range(len(kernels)):
            s0 = s1 = s2 = s3 = 0.0
            for n in range(kernels.shape[1]):
                weight = kernels[k, n]
                s0 += weight * x0[n]
                s1 += weight * x1[n]
                s2 += weight * x2[n]
                s3 += weight * x3[n]
            out[i0, k], out[i1, k], out[i2, k], out[i3, k] = s0, s1, s2, s3
