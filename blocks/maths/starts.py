"""Starting values for the parameters that Gauss-Newton cannot find from zero."""

import math

import numpy as np

from sinetrack.blocks.maths.model import STEEPEST, Options
from sinetrack.blocks.maths.tone_fit import moments
from sinetrack.blocks.maths.window_loops import cis, loop


@loop
def start_decay(window: np.ndarray, theta: float, options: Options, axes: np.ndarray) -> float:
    """The best match among decays of -4, -2, -1, 0, 1, 2, 4, ... half windows^-1."""
    n = options.length
    best, found, decay = 0.0, 0.0, -4.0
    while decay < min(STEEPEST, n / 2):
        fall = math.exp(-2 * decay / n)
        match = moments(window, axes, 1 + 0j, cis(-2 * theta / n) * fall)[0]
        norm = math.expm1(-4 * decay) / math.expm1(-4 * decay / n) if decay else float(n)
        score = (match.real**2 + match.imag**2) / norm
        if score > best:
            best, found = score, decay
        decay = decay / 2 if decay < -1 else decay + 1 if decay < 1 else decay * 2
    return found
