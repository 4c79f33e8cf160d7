"""RMS frequency error against SNR, beside the Cramér–Rao bound; draws docs/accuracy.png.

All get one stream of 451-sample windows. Its phase is continuous, so that a PLL can stay locked,
and each window has a frequency of its own, so that a long memory does not pay. A peer gets
whichever of its settings did best at each point; sinetrack is told only the window.
"""

import multiprocessing
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

import sinetrack

from .measure import table
from .peers import estimators

LENGTH, WINDOWS = 451, 400
SLOW_WINDOWS = 100  # for pyestimate, which is slow
SPREAD = 0.05  # of the frequency about nominal, in cycles a window
SNRS = (-15, -10, -5, 0, 10, 20, 40, 60)
ANSWERED = 0.99  # with fewer answers a point is drawn hollow, and with under half not at all
PLOT = Path(__file__).resolve().parents[1] / "docs" / "accuracy.png"
T = np.arange(LENGTH) / LENGTH


def steady(t, cycles, phase, amplitude):
    return amplitude * np.sin(2 * np.pi * cycles * t + phase)


def growing(t, cycles, phase, amplitude, slope):
    return steady(t, cycles, phase, amplitude + slope * (t - 0.5))


def distorted(t, cycles, phase, amplitude, offset, sin3, cos3, sin5, cos5):
    angle = 2 * np.pi * cycles * t + phase
    third = sin3 * np.sin(3 * angle) + cos3 * np.cos(3 * angle)
    fifth = sin5 * np.sin(5 * angle) + cos5 * np.cos(5 * angle)
    return amplitude * np.sin(angle) + offset + third + fifth


class Case(NamedTuple):
    title: str
    model: object
    cycles: float
    rest: tuple[float, ...]  # the model's parameters after frequency and phase


CASES = (
    Case("20.3 cycles, steady", steady, 20.3, (1,)),
    Case("5.3 cycles, harmonics and offset", distorted, 5.3, (1, 0.5, 0.05, 0, 0, 0.03)),
    Case("1.13 cycles, amplitude grows by half", growing, 1.13, (1, 0.4)),
    Case("1.13 cycles, steady", steady, 1.13, (1,)),
)


def variance_bound(model, truth):
    """Of the frequency, in noise of variance 1, for one who knows the model."""
    steps = 1e-6 * np.eye(len(truth))
    slopes = np.array([model(T, *(truth + h)) - model(T, *(truth - h)) for h in steps]) / 2e-6
    return np.linalg.inv(slopes @ slopes.T)[0, 0]


def estimates(case, windows, truths):
    def ours(**options):
        result = sinetrack.track(windows.ravel(), LENGTH, window=LENGTH, hop=LENGTH, **options)
        return result["frequency"][None]

    offset = case.model is distorted
    return {
        "sinetrack": ours(),
        **({} if offset else {"sinetrack, offset=False": ours(offset=False)}),
        "curve_fit from the truth": estimators.curve_fit(windows, case.model, truths),
        "pyestimate": estimators.pyestimate(windows[:SLOW_WINDOWS], offset),
        "interpolated DFT": estimators.interpolated_dft(windows),
        "Hilbert phase *": estimators.hilbert_phase(windows, case.cycles),
        "GNU Radio PLL *": estimators.pll(windows, case.cycles),
    }


def curves(case):
    """For each estimator and SNR: the RMS error in units of the bound, and the share answered."""
    rng = np.random.default_rng(1)
    cycles = case.cycles + rng.uniform(-SPREAD, SPREAD, WINDOWS)
    phases = 2 * np.pi * ((np.cumsum(cycles) - cycles) % 1)
    truths = np.column_stack([cycles, phases, np.tile(case.rest, (WINDOWS, 1))])
    clean = np.array([case.model(T, *truth) for truth in truths])
    bounds = np.sqrt([variance_bound(case.model, truth) for truth in truths])
    points = {}
    for snr in SNRS:
        std = np.sqrt(0.5 * 10 ** (-snr / 10))
        noisy = clean + rng.normal(0, std, clean.shape)
        for name, found in estimates(case, noisy, truths).items():
            count = found.shape[1]
            # The stream's first and last windows lack neighbours for a filter.
            errors = ((found - cycles[:count]) / (std * bounds[:count]))[:, 4:-4]
            answered = np.isfinite(errors).mean()
            best = np.sqrt(np.nanmean(errors**2, axis=1)).min() if answered >= 0.5 else np.nan
            points.setdefault(name, []).append((best, answered))
    return {name: np.array(values).T for name, values in points.items()}


def draw(results):
    from matplotlib.figure import Figure

    figure = Figure((11, 8), layout="constrained")
    colours = ("#0050b3", "#56b4e9", "#000000", "#d55e00", "#009e73", "#cc79a7", "#e69f00")
    styles = dict(zip(results[0], zip(colours, "oo^sDvP", strict=True), strict=True))
    panels = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    for axes, case, result in zip(panels, CASES, results, strict=True):
        axes.axhline(1, color="0.75", linewidth=5, label="Cramér–Rao bound")
        for name, (ratio, answered) in result.items():
            (colour, marker), ours = styles[name], name.startswith("sinetrack")
            look = {"color": colour, "marker": marker, "markersize": 6 if ours else 4}
            look["zorder"] = 4 if name == "sinetrack" else 3 if ours else 2
            axes.plot(SNRS, ratio, linewidth=2.2 if ours else 1, label=name, **look)
            axes.plot(SNRS, np.where(answered < ANSWERED, ratio, np.nan), "", mfc="w", lw=0, **look)
        ticks = (0.5, 1, 2, 5, 10, 20, 50)
        axes.set(title=case.title, yscale="log", ylim=(0.45, 60))
        axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.grid(alpha=0.3)
    for axes in panels[::2]:
        axes.set_ylabel("RMS frequency error ÷ bound")
    for axes in panels[2:]:
        axes.set_xlabel("SNR (dB)")
    figure.legend(
        *panels[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=4,
        frameon=False,
        title="Lower is better. Hollow: over 1% of windows got no answer; no point: over half.\n"
        "* Filtered about the known frequency, across neighbouring windows, so they can pass one "
        "window's bound.",
    )
    figure.savefig(PLOT, dpi=100)


def main() -> None:
    with multiprocessing.get_context("spawn").Pool(min(len(CASES), os.cpu_count() or 1)) as pool:
        results = pool.map(curves, CASES)
    for case, result in zip(CASES, results, strict=True):
        rows = [
            [name, *(r if r > 0 else "–" for r in ratio)] for name, (ratio, _) in result.items()
        ]
        table([case.title, *(f"{snr} dB" for snr in SNRS)], rows)
    draw(results)
    print(f"drew {PLOT}")
