"""Dot products of fixed kernels with moving windows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class FilterBank:
    """``bank(data)[i, c, j]`` is the sum over n of ``kernels[j, n] * data[i * hop + n, c]``.

    The result is float64 or complex128. It is not finite for a window that holds NaN or infinity.
    """

    def __init__(self, kernels: Array, hop: int) -> None:
        self.kernels = np.array(kernels, np.result_type(kernels, np.float64), ndmin=2)
        self.hop = hop

    def __call__(self, data: Array) -> Array:
        count, length = self.kernels.shape
        size = max(0, (len(data) - length) // self.hop + 1)
        out = np.empty((size, data.shape[1], count), np.result_type(data, self.kernels))
        if size:
            windows = np.lib.stride_tricks.sliding_window_view(data, length, axis=0)[:: self.hop]
            step = max(1, 2**16 // length)
            with np.errstate(invalid="ignore", over="ignore"):
                for i in range(0, size, step):
                    out[i : i + step] = windows[i : i + step].astype(out.dtype) @ self.kernels.T
        return out
