"""Each block of the default tracker alone: what it adds, however its input is cut."""

import numpy as np
import pytest
import tones
from scipy import signal

import jig
from sinetrack.blocks.estimate.coarse_frequency import CoarseFrequency
from sinetrack.blocks.estimate.integral_projection import IntegralProjection
from sinetrack.blocks.estimate.linear_solve import LinearSolve
from sinetrack.blocks.estimate.quadratic_solve import QuadraticSolve
from sinetrack.blocks.estimate.recursive_smoothing import RecursiveSmoothing
from sinetrack.runtime import Estimates, InputError

FREQUENCY = 11.3  # in windows of 200 samples at 1000 a second: 2.26 cycles


def tone(count=3000):
    t = np.arange(count) / 1000
    return (1 + t) * np.sin(2 * np.pi * FREQUENCY * t) + 0.7


def troubled(kind):
    """Channels that take every path, so that nothing can pass from one window to the next."""
    x = np.stack([tone(), signal.square(0.2 * np.arange(3000)), tone() * 0, tone()], axis=1)
    x += 0.05 * tones.noise(4, "ar", 3000).T
    x[700, 0], x[1000:1500, 3], x[2000, 3] = np.nan, 2.0, 1e9
    return jig.windows(x if kind == "real" else x + 1j * np.roll(x, 22, axis=0), 200, 70)


def guess(windows, frequency):
    shape = (windows.size, len(windows.stream.channels))
    return Estimates(windows.stream, windows.index, {"frequency": np.full(shape, frequency)})


def test_each_block_improves_on_the_last():
    windows = jig.windows(tone(), 200, 70)
    coarse = jig.run(CoarseFrequency, windows)
    assert 1e-3 < np.abs(jig.table(coarse)["frequency"] - FREQUENCY).max() < 0.1 * 5
    projected = jig.run(IntegralProjection, windows, coarse)
    np.testing.assert_allclose(jig.check(QuadraticSolve, projected)["frequency"], FREQUENCY, 1e-9)
    fitted = jig.check(LinearSolve, windows, guess(windows, FREQUENCY + 2))
    np.testing.assert_allclose(fitted["frequency"], FREQUENCY, 1e-9)
    np.testing.assert_allclose(fitted["amplitude"][:, 0], 1 + windows.times(), 1e-8)


@pytest.mark.parametrize("kind", ["real", "complex"])
@pytest.mark.parametrize("options", [{}, {"band": (5, 40), "drift": 1, "taper": True}])
def test_any_cutting(kind, options):
    windows = troubled(kind)
    assert set(jig.check(lambda: CoarseFrequency(**options), windows)["status"].flat) == {0, 1, 2}
    coarse = jig.run(lambda: CoarseFrequency(**options), windows)
    jig.check(IntegralProjection, windows, coarse)
    for more in ({}, {"rocof": True, "harmonics": 3}, {"decay": True}):
        result = jig.check(lambda more=more: LinearSolve(**options, **more), windows, coarse)
        assert set(result["status"].flat) >= {0, 1, 2}


@pytest.mark.parametrize("start", [np.nan, np.inf, 1e300, 0.0, 500.0, -FREQUENCY, 1000 + FREQUENCY])
def test_any_start_gives_the_tone_or_a_status(start):
    windows = jig.windows(tone(), 200, 200)
    result = jig.table(jig.run(LinearSolve, windows, guess(windows, start)))
    found = result["status"] == 0
    np.testing.assert_allclose(result["frequency"], np.where(found, FREQUENCY, np.nan), 1e-9)
    assert found.all() or not np.isclose(abs(start) % 1000, FREQUENCY)


def test_smoothing_has_its_time_constant_skips_bad_rows_and_forgets_at_a_gap():
    stream = jig.windows(tone(), 200, 100).stream
    step = np.where(np.arange(300) < 200, 0.0, 1.0)[:, None]
    step[50] = np.nan
    columns = {"frequency": step, "frequency_std": step * 0 + 1, "phase": step}
    frames = [Estimates(stream, 0, columns), Estimates(stream, 400, columns)]
    result = jig.check(lambda: RecursiveSmoothing(smooth="1s"), frames)
    assert result["frequency"][209, 0] == pytest.approx(1 - np.exp(-1), abs=1e-6)
    np.testing.assert_array_equal(np.isnan(result["frequency"][:300]), np.isnan(step))
    np.testing.assert_array_equal(result["frequency"][300:], result["frequency"][:300])
    np.testing.assert_array_equal(result["phase"][:300], step)


def test_bad_wiring_and_parameters_are_named():
    windows = jig.windows(tone(), 200, 200)
    with pytest.raises(InputError, match='column "frequency"'):
        other = Estimates(windows.stream, 0, {"power": np.ones((windows.size, 1))})
        jig.run(LinearSolve, windows, other)
    with pytest.raises(InputError, match="channel"):
        jig.run(LinearSolve, windows, guess(jig.windows(np.ones((3000, 2)), 200, 200), 10.0))
    with pytest.raises(InputError, match="not both"):
        LinearSolve(decay=True, curvature=True)
    with pytest.raises(InputError, match='"taper" is for least squares'):
        LinearSolve(taper=True, kernels={"proposition": 8})
