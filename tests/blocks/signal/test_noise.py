import numpy as np
import pytest
from scipy import signal, stats

import jig
from sinetrack.blocks.signal.noise import MEASURED, Noise
from sinetrack.runtime import InputError


def noise(shape, dtype=float, rate=1000.0, **params):
    frame = jig.samples(np.zeros(shape, dtype), rate)
    return jig.table(jig.run(lambda: Noise(**{"seed": 1, **params}), frame))["data"]


@pytest.mark.parametrize("dtype", ["float32", "complex128"])
@pytest.mark.parametrize(
    "params",
    [
        {"std": 0.1},
        {"std": [[0, 0], [0.02, 1], [0.02, 3]], "distribution": "uniform"},
        {"snr_db": 10, "distribution": "poisson", "events": 30},
        {"std": 1, "ar": [0.5, -0.3], "pink": 1, "mean": [1, 2], "mean_start": 0.01},
    ],
)
def test_cutting_and_restoring_change_nothing(params, dtype):
    data = np.sin(np.arange(120).reshape(40, 3)).astype(dtype)
    frames = [jig.samples(data), jig.samples(data, index=50)]
    assert jig.check(lambda: Noise(seed=3, **params), frames)["data"].dtype == dtype


def test_a_seed_gives_numpys_own_numbers_and_no_seed_gives_new_ones():
    wanted = 0.5 * np.random.default_rng(1).standard_normal((9, 1))
    np.testing.assert_array_equal(noise(9, std=0.5), wanted)
    assert (noise(9, std=1, seed=None) != noise(9, std=1, seed=None)).all()


@pytest.mark.parametrize(
    ("distribution", "law"),
    [("gaussian", stats.norm()), ("uniform", stats.uniform()), ("poisson", stats.poisson(4))],
)
def test_distributions_have_their_moments(distribution, law):
    got = noise(400_000, std=2, distribution=distribution, events=4)[:, 0]
    moments = [got.mean(), got.std(), stats.skew(got), stats.kurtosis(got)]
    np.testing.assert_allclose(moments, [0, 2, *law.stats("sk")], atol=0.03)


def test_complex_parts_and_channels_are_independent_and_share_the_variance():
    got = noise((100_000, 2), complex, std=2).view(float)
    np.testing.assert_allclose(np.cov(got.T), 2 * np.eye(4), atol=0.04)


def test_mean_and_variance_follow_time():
    got = noise(5, rate=1, std=0, mean=[1, 0, 2], mean_start=2)
    np.testing.assert_array_equal(got[:, 0], [0, 0, 1, 3, 9])
    got = noise((5, 20_000), rate=1, std=[[0, 1], [2, 3], [3, 3], [3, 0.5]])
    np.testing.assert_allclose(got.std(axis=1), [1, 2, 3, 0.5, 0.5], rtol=0.02)


@pytest.mark.parametrize("size", [30_000, MEASURED + 500])
def test_snr_is_each_channels_own_and_leaves_the_offset_out(size):
    clean = np.sin(0.3 * np.arange(size))[:, None] * [1, 50] + 7
    pieces = jig.cut(jig.samples(clean), lambda _: 7001)
    got = jig.table(jig.run(lambda: Noise(snr_db=20, seed=1), pieces, restart_every=2))
    np.testing.assert_allclose((got["data"] - clean).var(axis=0), [0.005, 12.5], rtol=0.03)
    jig.assert_same(got, jig.table(jig.run(lambda: Noise(snr_db=20, seed=1), jig.samples(clean))))
    assert noise(size, snr_db=20, power=4).std() == pytest.approx(0.2, rel=0.02)


def test_ar_noise_is_stationary_from_its_first_sample():
    got = noise((3, 40_000), std=1, ar=[0.99])
    lags = np.abs(np.subtract.outer(range(3), range(3)))
    np.testing.assert_allclose(np.cov(got), 0.99**lags, rtol=0.03)
    assert np.diff(got, axis=0).var() == pytest.approx(2 * (1 - 0.99), rel=0.03)


@pytest.mark.parametrize("pink", [0.5, 1, 2])
def test_pink_noise_has_its_slope_and_its_variance(pink):
    frequency, power = signal.welch(noise(2**19, std=1, pink=pink)[:, 0], nperseg=2**14)
    band = (frequency > 1e-3) & (frequency < 0.1)
    slope = np.polyfit(np.log(frequency[band]), np.log(power[band]), 1)[0]
    assert slope == pytest.approx(-pink, abs=0.03)
    assert noise((2, 20_000), std=3, pink=pink).std() == pytest.approx(3, rel=0.02)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({}, 'one of "std" and "snr_db"'),
        ({"std": 1, "snr_db": 3}, 'one of "std" and "snr_db"'),
        ({"std": -1}, "greater than or equal to 0"),
        ({"std": [[1, 1], [0, 1]]}, "may not go back"),
        ({"std": 1, "ar": [1.0]}, "must be below 1"),
        ({"std": 1, "pink": 3}, "at least 0 and at most 2"),
        ({"snr_db": 3}, "has no signal"),
    ],
)
def test_bad_settings_are_refused(params, message):
    with pytest.raises(InputError, match=message):
        noise(10, **params)
