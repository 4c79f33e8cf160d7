import numpy as np
import pytest
import tones

import sinetrack

RATE, FREQUENCY = 8000, 1003.0


def ring(q, lifetimes, count, sigma):
    """One ring-down in each channel, from amplitude 1 over an offset."""
    decay = np.pi * FREQUENCY / q
    t = np.arange(round(abs(lifetimes / decay) * RATE))[:, None] / RATE
    x = np.exp(-decay * t) * np.sin(2 * np.pi * FREQUENCY * t + tones.phases(count).T) + 0.2
    return x + sigma * tones.noise(len(t), length=count)


@pytest.mark.parametrize("lifetimes", [3, 30])
@pytest.mark.parametrize("q", [20, 300, 10_000])
def test_q_at_40_db(q, lifetimes):
    x = ring(q, lifetimes, 2 + 3000 // q, tones.deviation(40))
    result = sinetrack.track(x, RATE, method="ringdown")
    assert len(result["q"]) == x.shape[1]
    assert tones.rms(result["q"] / q - 1) < 0.005


@pytest.mark.parametrize(("q", "lifetimes"), [(20, 1), (20, 100), (5, 8), (1000, 0.05), (-50, 4)])
def test_noise_free_decay_and_growth_are_exact(q, lifetimes):
    result = sinetrack.track(ring(q, lifetimes, 20, 0), RATE, method="ringdown")
    decay = np.pi * FREQUENCY / q
    np.testing.assert_allclose(result["frequency"], FREQUENCY, rtol=1e-9)
    np.testing.assert_allclose(result["q"], q, rtol=1e-8)
    np.testing.assert_allclose(result["decay_rate"], decay, rtol=1e-8)
    np.testing.assert_allclose(result["amplitude"], np.exp(-decay * result["time"]), rtol=1e-7)
    np.testing.assert_allclose(result["amplitude_slope"], -decay * result["amplitude"], rtol=1e-7)


@pytest.mark.parametrize("lifetimes", [1, 6])
def test_error_bars(lifetimes):
    result = sinetrack.track(ring(100, lifetimes, 2000, 0.03), RATE, method="ringdown")
    truth = {"q": 100, "decay_rate": np.pi * FREQUENCY / 100, "frequency": FREQUENCY}
    for name, value in truth.items():
        assert 0.93 < tones.coverage(result, name, result[name] - value) < 0.97, name
    assert result["misfit"].mean() < 0.01


def test_windows_follow_a_ring_down_until_it_is_lost_in_noise():
    result = sinetrack.track(ring(1000, 15, 1, 0.001), RATE, "200ms", method="ringdown")
    np.testing.assert_allclose(result["q"][:8], 1000, rtol=0.01)
    assert set(result["status"][-10:]) == {"no_tone"}


def test_a_row_that_is_ok_has_error_bars():
    n = np.arange(60)
    x = np.exp(-np.linspace(0.5, 30, 400)[:, None] * n) * np.cos(np.arange(400)[:, None] * n)
    result = tones.track(x, method="ringdown")
    ok = result["status"] == "ok"
    assert ok.any()
    assert all(np.isfinite(result[name][ok]).all() for name in ("frequency_std", "q_std"))


def test_noise_does_not_ring():
    result = tones.track(tones.noise(3000), method="ringdown")
    assert np.mean(result["status"] == "ok") <= 1e-3
