"""Made-up tones for the tracker's tests, and what theory and scipy say about them.

Each row of a batch is one window. At a rate of one window a second, frequency is in cycles.
"""

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import butter, lfilter

import sinetrack

N = 451


def times(length=N):
    return (np.arange(length) - (length - 1) / 2) / length


def phases(count, seed=0):
    return np.random.default_rng(seed).uniform(-np.pi, np.pi, (count, 1))


def angles(cycles, phase, length=N):
    return 2 * np.pi * cycles * times(length) + phase


def deviation(snr_db):
    """Of the noise on a real tone of amplitude 1."""
    return 10 ** (-snr_db / 20) / 2**0.5


def noise(count, kind="white", length=N, seed=1):
    """Unit variance within a window."""
    x = np.random.default_rng(seed).normal(size=count * length)
    if kind == "ar":
        x = lfilter([1], [1, -0.9], x)
    elif kind == "low-pass":
        x = lfilter(*butter(6, 0.1), x)
    elif kind == "pink":
        spectrum = np.fft.rfft(x)
        x = np.fft.irfft(spectrum / np.sqrt(np.arange(len(spectrum)).clip(1)), len(x))
    x = x.reshape(count, length)
    return x if kind == "white" else x / np.sqrt(x.var(axis=1).mean())


def track(batch, **options):
    length = batch.shape[1]
    return sinetrack.track(batch.ravel(), length, length, length, **options)


def wrapped(angle):
    return np.angle(np.exp(1j * angle))


def rms(x):
    return np.sqrt(np.mean(np.abs(x) ** 2))


def errors(result, cycles, phase, amplitude=1.0):
    return {
        "frequency": result["frequency"] - cycles,
        "amplitude": result["amplitude"] - amplitude,
        "phase": wrapped(result["phase"] - phase[:, 0]),
    }


def coverage(result, name, error):
    return np.mean(np.abs(error) < 1.96 * result[name + "_std"])


def covariance(model, values, weight=1.0):
    """Of a least-squares fit in noise of unit variance, by central differences of the model.

    Without weights this is the Cramér-Rao bound. Complex noise has that variance in each part.
    """
    steps = 1e-6 * np.eye(len(values))
    jacobian = np.array([(model(*(values + h)) - model(*(values - h))) / 2e-6 for h in steps])
    inverse = np.linalg.inv((jacobian * weight @ jacobian.conj().T).real)
    return inverse @ (jacobian * weight**2 @ jacobian.conj().T).real @ inverse


def bound(model, values, phase):
    """RMS over the phases of the bound on a model(frequency, amplitude, phase, *others)."""
    each = [np.diag(covariance(model, np.insert(values, 2, p))) for p in phase[:60, 0]]
    return dict(zip(("frequency", "amplitude", "phase"), np.sqrt(np.mean(each, 0)), strict=False))


def scipy_fit(model, x, start, weight=1.0):
    def residual(values):
        return ((x - model(*values)) * np.sqrt(weight)).view(float)

    return least_squares(residual, start, method="lm", xtol=1e-14, ftol=1e-14).x
