"""Other estimators of frequency, in cycles a window.

Each gives the estimates of all its settings, shaped (settings, windows), so that the best can be
picked afterwards. ``windows`` is shaped (windows, length), and is one stream cut into pieces.
"""

import tempfile
from pathlib import Path

import numpy as np
from scipy import optimize

from ..measure import gnuradio, python_peer


def curve_fit(windows, model, truths):
    """The model that made the signal, started at the truth. Frequency is its first parameter."""
    t = np.arange(windows.shape[1]) / windows.shape[1]

    def fit(window, truth):
        try:
            return optimize.curve_fit(model, t, window, truth)[0][0]
        except RuntimeError:
            return np.nan

    return np.array([list(map(fit, windows, truths))])


def pyestimate(windows, offset):
    """Its maximum-likelihood search on a grid of half bins; an offset is taken off first."""
    estimate = python_peer("pyestimate.estimators").sin_param_estimate
    settings = {"detrend_type": "constant" if offset else None, "brute_Ns": windows.shape[1]}
    found = [estimate(x, **settings)[1] for x in windows]
    return np.array([found]) * windows.shape[1]


def analytic(windows, cycles, width):
    """The whole stream's analytic signal, within ``width`` bins of the nominal frequency."""
    spectrum = np.fft.fft(windows.ravel())
    bins = np.fft.fftfreq(windows.size) * windows.shape[1]
    return np.fft.ifft(2 * spectrum * ((bins > 0) & (np.abs(bins - cycles) < width)))


def hilbert_phase(windows, cycles):
    length, estimates = windows.shape[1], []
    for width in (0.6, 1, 2, 4, 8, 16, 64, length):
        phase = np.unwrap(np.angle(analytic(windows, cycles, width))).reshape(windows.shape)
        for trim in (0, length // 32, length // 8, length // 4):
            n = np.arange(trim, length - trim)
            estimates.append(np.polyfit(n, phase[:, n].T, 1)[0] * length / (2 * np.pi))
    return np.array(estimates)


def pll(windows, cycles):
    signals = np.array([analytic(windows, cycles, width) for width in (1, 4, 32)], np.complex64)
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "signals.npy", signals)
        return np.array(gnuradio("gnuradio_pll.py", path, windows.shape[1], cycles))


def interpolated_dft(windows):
    """Three bins of a Hann window, or Aboutanios and Mulgrew's two half bins of a rectangular one.
    With and without the mean, and with the negative-frequency image taken off up to five times."""
    length, estimates = windows.shape[1], []
    t, rows = np.arange(length) / length, np.arange(len(windows))

    def peak(spectrum):
        return 1 + np.abs(spectrum[:, 1 : length // 2]).argmax(axis=1)

    def hann(x, _):
        spectrum = np.fft.fft(x * np.sin(np.pi * t) ** 2)
        low, middle, high = (spectrum[rows, peak(spectrum) + i] for i in (-1, 0, 1))
        return peak(spectrum) + 2 * ((low - high) / (2 * middle - low - high)).real

    def half_bins(x, guess):
        turned = x * np.exp(-2j * np.pi * guess[:, None] * t)
        low, high = turned @ np.exp(1j * np.pi * t), turned @ np.exp(-1j * np.pi * t)
        return guess + 0.5 * ((high + low) / (high - low)).real

    for interpolate in (hann, half_bins):
        for x in (windows, windows - windows.mean(axis=1, keepdims=True)):
            rest, guess = x, peak(np.fft.rfft(x))
            for _ in range(6):
                estimates.append(guess := interpolate(rest, guess))
                image = np.exp(-2j * np.pi * guess[:, None] * t)
                rest = x - np.mean(rest * image, axis=1, keepdims=True).conj() * image
    return np.array(estimates)
