"""The graphs algebraic and modulating, through ``track``."""

import numpy as np
import pytest

import sinetrack

RATE, FREQUENCY = 1000.0, 13.0
TIME = np.arange(3000) / RATE
ANGLE = 2 * np.pi * FREQUENCY * TIME + 2.5
RAMP = (3 - 0.7 * TIME) * np.sin(ANGLE)
NOISE = np.random.default_rng(0).normal(size=len(TIME))
METHODS = ["algebraic", "modulating"]

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def assert_ramp(table, within, rows=slice(None)):
    assert (table["status"] == "ok").all()
    result = {name: values[rows] for name, values in table.items()}
    time = result["time"]
    np.testing.assert_allclose(result["frequency"], FREQUENCY, within)
    np.testing.assert_allclose(result["amplitude"], 3 - 0.7 * time, within)
    np.testing.assert_allclose(result["amplitude_slope"], -0.7, atol=100 * within)
    start = time - (table.window - 1) / 2 / RATE
    np.testing.assert_allclose(result["amplitude_start"], 3 - 0.7 * start, 10 * within)
    for name, at in (("phase", time), ("phase_start", start)):
        wanted = np.exp(1j * (2 * np.pi * FREQUENCY * at + 2.5))
        np.testing.assert_allclose(np.exp(1j * result[name]), wanted, atol=10 * within)


@pytest.mark.parametrize("method", METHODS)
def test_with_no_options_the_table_is_the_usual_one(method):
    result = sinetrack.track(RAMP + 0.01 * NOISE, RATE, method=method)
    assert list(result)[:12] == list(sinetrack.track(RAMP, RATE))[:12]
    assert 1 < result.window * FREQUENCY / RATE < 2
    assert_ramp(result, 0.01, slice(2, None))  # the first rows have no past to lean on
    assert np.abs(result["frequency"][10:] / FREQUENCY - 1).max() < 1e-3
    for name in ("offset", "frequency_std", "amplitude_std", "phase_std", "snr_db"):
        assert np.isnan(result[name]).all()


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("algebraic", {}),
        ("algebraic", {"k": 2, "mu": 0.5}),
        ("algebraic", {"mu": -0.7}),
        ("modulating", {}),
        ("modulating", {"offset": False}),
        ("modulating", {"function": lambda t: np.sin(np.pi * t) ** 4}),
        ("modulating", {"function": {"polynomial": [0, 0, 0, 0, 1, -4, 6, -4, 1]}}),
        ("modulating", {"functions": [np.sin, np.cos, np.sqrt, {"mu": -0.5, "kappa": 2}]}),
    ],
)
@pytest.mark.parametrize("smoothing", [{"smooth": 0}, {"nu": 1}])
def test_the_consistent_root_is_exact_in_every_window(method, options, smoothing):
    options = {"method": method, "root": "consistent", **options, **smoothing}
    assert_ramp(sinetrack.track(RAMP, RATE, 101, 3, **options), 1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rule", ["trapezoid", "simpson"])
def test_the_quadratures_converge_as_the_samples_get_closer(method, rule):
    def error(m):
        time = np.arange(5 * m) / m
        result = sinetrack.track(np.sin(8 * time), m, m + 1, method=method, rule=rule, nu=1)
        phasor = result["amplitude"] * np.exp(1j * (result["phase"] - 8 * result["time"]))
        return np.abs(phasor - 1).max() + np.abs(result["frequency"] * np.pi / 4 - 1).max()

    assert 1e-8 < error(40) < 0.03
    assert error(400) < error(40) / (80 if rule == "trapezoid" else 5000)


def test_the_printed_root_is_right_in_about_half_of_the_windows():
    result = sinetrack.track(RAMP, RATE, 101, 1, method="algebraic", root="printed", smooth=0)
    assert 0.4 < np.mean(np.abs(result["frequency"] / FREQUENCY - 1) < 1e-8) < 0.6


@pytest.mark.parametrize("drift", range(4))
def test_derivative_kernels_reject_a_polynomial_drift(drift):
    drifting = RAMP + np.polynomial.polynomial.polyval(TIME, [50, -90, 40, 20][: drift + 1])
    options = {"method": "modulating", "root": "consistent", "drift": drift}
    assert_ramp(sinetrack.track(drifting, RATE, 141, **options), 1e-7)


@pytest.mark.parametrize("offset", [0.2, 1, -3, 2048])
def test_kernels_that_pass_an_offset_say_so(offset):
    with pytest.warns(UserWarning, match="has an offset"):
        sinetrack.track(RAMP + offset, RATE, 101, method="algebraic")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("window", "step"), [(231, 1), (2000, 1), (13, 20)])
def test_too_many_cycles_give_a_warning(method, window, step):
    with pytest.warns(UserWarning, match="cycles, too many"):
        sinetrack.track((RAMP + 0.05 * NOISE)[::step], RATE / step, window, method=method)


@pytest.mark.parametrize("method", METHODS)
def test_two_cycles_give_no_warning(method):
    assert (sinetrack.track(RAMP, RATE, 155, 7, method=method)["status"] == "ok").all()


def test_a_singular_system_gives_a_status():
    alike = [{"mu": 1, "kappa": 0}, {"mu": 0, "kappa": 1}, {"polynomial": [1]}, np.square]
    result = sinetrack.track(RAMP, RATE, 101, method="modulating", functions=alike)
    assert (result["status"] == "singular").all()
    assert np.isnan(result["frequency"]).all() and np.isnan(result["amplitude"]).all()


@pytest.mark.parametrize("method", METHODS)
def test_nothing_is_made_of_noise_silence_or_a_constant(method):
    noise = np.random.default_rng(1).normal(size=200_000)
    result = sinetrack.track(np.c_[noise, 0 * noise, 0 * noise + 0.1], RATE, 101, method=method)
    assert np.mean(result["status"] == "ok") <= 1e-3 / 3
    assert np.isnan(result["amplitude"][result["status"] != "ok"]).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_sample_costs_only_its_windows(method, bad):
    for place in (0, 1000):
        spoilt = np.where(np.arange(len(RAMP)) == place, bad, RAMP)
        result = sinetrack.track(spoilt, RATE, 101, 10, method=method)
        holds = np.abs(result["time"] * RATE - place) < 50.5
        np.testing.assert_array_equal(result["status"], np.where(holds, "missing_data", "ok"))


def test_a_frequency_outside_the_band_is_no_result():
    result = sinetrack.track(RAMP, RATE, 101, method="modulating", band=(14, 20))
    assert (result["status"] == "no_fit").all()


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("algebraic", {"mu": -1}, '"mu" is -1: it should be greater than -1'),
        ("algebraic", {"k": -1}, "at least 0 and at most 100"),
        ("algebraic", {"nu": 0}, r"should be in \(0, 1\]"),
        ("modulating", {"nu": 1.1}, r"should be in \(0, 1\]"),
        ("modulating", {"nu": 1, "smooth": 2}, "not both"),
        ("algebraic", {"window": 6}, "needs 7 or more"),
        ("modulating", {"window": 9, "drift": 3}, "needs 11 or more"),
        ("modulating", {"root": "best"}, "'mean', 'printed' or 'consistent'"),
        ("modulating", {"function": {"mu": -2, "kappa": 4}}, "mu must be above -1"),
        ("modulating", {"function": {"polynomial": [0, 1, -1]}}, r"f'\(0\) is not"),
        ("modulating", {"function": lambda t: np.cos(2 * np.pi * t)}, r"f\(0\) is not"),
        ("modulating", {"function": {"mu": 4, "kappa": 4}, "offset": True}, "f''''.0. is not"),
        ("modulating", {"functions": [np.sin] * 4, "offset": True}, r"f\(1\) is not"),
        ("modulating", {"functions": [np.sin] * 3}, "at least 4"),
    ],
)
def test_a_parameter_out_of_range_is_refused_with_the_range(method, options, message):
    with pytest.raises(sinetrack.InputError, match=message):
        sinetrack.track(RAMP, RATE, **{"method": method, "window": 101, **options})


def test_complex_samples_are_refused():
    with pytest.raises(sinetrack.InputError, match="for real samples"):
        sinetrack.track(np.exp(1j * ANGLE), RATE, 101, method="algebraic")
