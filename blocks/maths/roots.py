"""The frequency from A L^2 + B L + C = 0 with real kernels (Propositions 3 and 7)."""

from typing import Literal

import numpy as np

Root = Literal["mean", "printed", "consistent"]


def numerator(coefficients: np.ndarray, root: Root) -> np.ndarray:
    """D, such that L = D / A, from (A, B, C) on the last axis; L itself is infinite where A is 0.

    A negative discriminant is taken as zero, which gives the mean of the roots. "consistent" needs
    a second kernel's (A, B, C) after the first's: only the true root solves both equations.
    """
    a, b, c, *second = np.moveaxis(coefficients, -1, 0)
    if root == "mean":
        return -b / 2
    gap = np.sqrt(np.maximum(b * b - 4 * a * c, 0))
    plus, minus = (gap - b) / 2, (-gap - b) / 2
    if root == "printed":
        return plus

    def residual(d: np.ndarray) -> np.ndarray:
        return np.abs(second[0] * d * d + second[1] * d * a + second[2] * a * a)

    return np.where(residual(plus) <= residual(minus), plus, minus)


def omega_from(root: np.ndarray, exact: np.ndarray | bool) -> np.ndarray:
    """Radians a sample from L = 4 sin^2(omega / 2) if ``exact``, else from L = omega^2.

    NaN where L belongs to no frequency between zero and half the sample rate.
    """
    with np.errstate(invalid="ignore"):
        omega = np.where(exact, 2 * np.arcsin(np.sqrt(root) / 2), np.sqrt(root))
    return np.where((omega > 0) & (omega < np.pi), omega, np.nan)
