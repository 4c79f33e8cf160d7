"""The estimating blocks with fixed and published kernels, and the two-tone block."""

import numpy as np
import pytest

import jig
from sinetrack.blocks.estimate.integral_projection import IntegralProjection
from sinetrack.blocks.estimate.linear_solve import LinearSolve
from sinetrack.blocks.estimate.quadratic_solve import QuadraticSolve
from sinetrack.blocks.estimate.recursive_smoothing import RecursiveSmoothing
from sinetrack.blocks.estimate.two_tone_solve import TwoToneSolve
from sinetrack.runtime import Estimates, InputError

N = np.arange(300)[:, None]
NOISE = 0.01 * np.random.default_rng(0).normal(size=(300, 2))
DATA = (1 + N / 100) * np.sin(N * [0.2, 0.23]) + NOISE
DATA[150, 0] = np.nan
WINDOWS = [jig.windows(DATA, 41, 7), jig.windows(DATA, 41, 7, index=60)]


def test_fixed_kernels_may_be_taps_or_functions():
    taps = np.random.default_rng(0).normal(size=(2, 41))
    wanted = np.concatenate([frame.view() for frame in WINDOWS]) @ taps.T
    for kernels in (taps, taps.tolist(), list(taps)):
        got = jig.check(lambda k=kernels: IntegralProjection(kernels=k), WINDOWS)
        np.testing.assert_allclose(got["projection"], wanted, atol=1e-12)
    got = jig.check(lambda: IntegralProjection(kernels=1j * taps), WINDOWS)
    np.testing.assert_allclose(got["projection"], 1j * wanted, atol=1e-12)

    same = [{"mu": 1, "kappa": 1}, {"polynomial": [0, 1, -1]}, lambda t: t - t * t]
    ramp = jig.windows(np.linspace(0, 1, 41), 41, 1)
    got = jig.check(lambda: IntegralProjection(kernels=same, rule="simpson"), ramp)
    np.testing.assert_allclose(got["projection"], 1 / 12)


@pytest.mark.parametrize("proposition", [3, 7])
def test_cutting_and_restoring_change_nothing_in_the_published_chain(proposition):
    frames = WINDOWS
    for make in (
        lambda: IntegralProjection(proposition=proposition),
        lambda: QuadraticSolve(root="consistent"),
        lambda: RecursiveSmoothing(nu=0.9),
    ):
        jig.check(make, frames)
        frames = jig.run(make, frames)
    got = jig.check(lambda: LinearSolve(kernels={"proposition": proposition + 1}), WINDOWS, frames)
    np.testing.assert_allclose(np.nanmedian(got["frequency"], axis=0), [31.83, 36.61], rtol=0.01)
    before, after = np.split(got["frequency"], 2)
    np.testing.assert_allclose(after, before)  # a gap ends the memory


def test_nu_and_a_time_constant_are_the_same_thing():
    values = {"frequency": np.arange(9.0)[:, None]}
    frame = Estimates(jig.windows(np.zeros(99), 20, 10).stream, 0, values)
    by_nu = jig.check(lambda: RecursiveSmoothing(nu=np.exp(-0.5)), frame)
    jig.assert_same(by_nu, jig.check(lambda: RecursiveSmoothing(smooth="20ms"), frame))
    everything = jig.check(lambda: RecursiveSmoothing(nu=1), frame)
    np.testing.assert_allclose(everything["frequency"], values["frequency"] / 2)


def test_cutting_and_restoring_change_nothing_for_two_tones():
    data = np.sin(N * [0.7, 2.0] + N**2 * [2e-3, 0]) + 0.5 * np.sin(1.3 * N) + NOISE
    data[250, 1] = np.inf
    frames = [jig.windows(data, 64, 16), jig.windows(data[:100], 64, 16, index=40)]
    got = jig.check(TwoToneSolve, frames)
    assert (got["tone"] == [0, 1, 0, 1]).all()
    assert got["frequency"][0, 0] < got["frequency"][0, 1] < got["frequency"][14, 0]


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"kernels": [[1, 2]]}, "2 taps for a window of 41"),
        ({"kernels": [[np.nan] * 41]}, "finite"),
        ({"kernels": [{"mu": 1}]}, 'give "mu" and "kappa"'),
        ({"kernels": [{"mu": 1, "kappa": 3, "derivative": 2}]}, r"f'\(1\) is not"),
        ({"kernels": [{"polynomial": [0]}]}, "not all zero"),
        ({"kernels": [[1] * 41], "mu": 1}, '"mu" does not go with "kernels"'),
        ({"proposition": 3, "offset": True}, '"offset" does not go with Proposition 3'),
        ({"proposition": 7, "offset": False, "drift": 1}, 'needs "offset"'),
        ({"rule": "simpson"}, "does not go with the band-pass kernel"),
    ],
)
def test_bad_kernels_are_refused(params, message):
    with pytest.raises(InputError, match=message):
        jig.run(lambda: IntegralProjection(**params), WINDOWS)
