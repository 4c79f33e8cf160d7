import numpy as np
import pytest
from scipy import linalg, special

import jig
from sinetrack import InputError, noise_error
from sinetrack.blocks.estimate.integral_projection import IntegralProjection
from sinetrack.blocks.signal.noise import Noise

KERNEL = {"mu": 3, "kappa": 2.5, "derivative": 1}


@pytest.mark.parametrize("kernel", [KERNEL, {"mu": 1, "kappa": 0}])
@pytest.mark.parametrize(
    "noise",
    [
        {"std": 0.3},
        {"std": 2, "mean": 4, "distribution": "poisson", "events": 4},
        {"std": [[2, 0], [2.6, 1]], "mean": [1, 3, -2], "mean_start": 2.195},
        {"std": 1, "ar": [1.2, -0.5]},
        {"snr_db": 6, "power": 2, "pink": 1, "distribution": "uniform"},
        {"std": [[2, 1], [2.6, 3]], "pink": 0.5, "ar": [0.7]},
    ],
)
def test_the_prediction_agrees_with_monte_carlo(kernel, noise):
    trials = 20_000
    silence = jig.samples(np.zeros((61, trials)), rate=100, index=200)
    (noisy,) = jig.run(lambda: Noise(seed=1, **noise), silence)
    windows = jig.windows(noisy.data, 61, 61)
    (frame,) = jig.run(lambda: IntegralProjection(kernels=[kernel], rule="trapezoid"), windows)
    errors = frame.columns["projection"]
    mean, variance = noise_error(kernel, 61, rule="trapezoid", rate=100, start=2, **noise)
    assert errors.mean() == pytest.approx(mean, abs=4 * np.sqrt(variance / trials))
    assert errors.var() == pytest.approx(variance, rel=0.04)


def test_the_variance_falls_as_one_over_m():
    for m in (100, 1000, 10_000):
        got = noise_error({"mu": 2, "kappa": 3}, m + 1, rule="trapezoid", std=2)
        assert got.variance == pytest.approx(4 * special.beta(5, 7) / m, rel=1e-6)


@pytest.mark.parametrize("n", [1, 2, 4])
def test_a_polynomial_mean_below_degree_n_vanishes(n):
    kernel = {"mu": n + 0.5, "kappa": n + 1, "derivative": n}

    def mean(terms, m, rule):
        return abs(noise_error(kernel, m + 1, rule=rule, rate=m, std=0, mean=[1] * terms).mean)

    kept = special.factorial(n) * special.beta(n + 1.5, n + 2)  # of tau^n, by parts
    assert mean(n + 1, 10_000, "trapezoid") == pytest.approx(kept, rel=1e-2)
    assert mean(n, 10_000, "trapezoid") < 1e-2 * mean(n, 100, "trapezoid")
    assert mean(n, 12, "exact") < 1e-11 * kept


def test_a_given_autocovariance_is_the_quadratic_form():
    taps, lags = np.random.default_rng(0).normal(size=30), 4 * 0.8 ** np.arange(30)
    wanted = pytest.approx(taps @ linalg.toeplitz(lags) @ taps)
    assert noise_error(taps, autocovariance=lags).variance == wanted
    assert (
        noise_error(taps, rate=10, autocovariance=lambda s: 4 * 0.8 ** (10 * s)).variance == wanted
    )
    assert noise_error(taps, std=2, ar=[0.8]).variance == wanted
    assert noise_error([1, 1, 1], autocovariance=[2, 1], mean=5) == pytest.approx((15, 10))


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ((KERNEL,), {"std": 1}, "needs the window's"),
        (({"mu": -1, "kappa": 0}, 9), {"std": 1}, "mu must be above -1"),
        ((KERNEL, 3), {"std": 1}, "needs 4 or more"),
        (([1, 2], 9), {"std": 1}, "2 taps for a window of 9"),
        (([1, 2],), {"stdd": 1}, 'did you mean "std"'),
        (([1, 2],), {"snr_db": 1}, 'needs the signal\'s "power"'),
        (([1, 2],), {"std": 1, "autocovariance": [1]}, "takes the place of"),
        (([1, 2],), {"autocovariance": [1, 2]}, "none larger"),
        (([1, -1, 1, -1],), {"autocovariance": [1, 1]}, "negative variance"),
    ],
)
def test_bad_input_is_refused(arguments, keywords, message):
    with pytest.raises(InputError, match=message):
        noise_error(*arguments, **keywords)
