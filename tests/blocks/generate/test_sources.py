import numpy as np
import pytest

import jig
from sinetrack import InputError
from sinetrack.blocks.generate.array_source import ArraySource
from sinetrack.blocks.generate.sine import Sine

TIME = np.arange(300) / 100


def test_sine_with_a_ramp_and_a_step():
    points = [[0, 1], [1, 3], [2, 3], [2, 0.5]]
    settings = dict(frequency=7, rate=100, duration=3, phase=0.4, offset=2, frame=37)
    got = jig.check(lambda: Sine(amplitude=points, **settings))["data"][:, 0]
    envelope = np.where(TIME < 2, np.minimum(1 + 2 * TIME, 3), 0.5)
    np.testing.assert_allclose(got, envelope * np.sin(14 * np.pi * TIME + 0.4) + 2, atol=1e-12)


def test_complex_sines_on_two_channels():
    got = jig.check(lambda: Sine(frequency=[-7, 3], rate=100, duration=3, dtype="complex128"))
    np.testing.assert_allclose(got["data"], np.exp(2j * np.pi * np.outer(TIME, [-7, 3])))


def test_a_duration_that_is_not_exact_in_binary():
    assert Sine(frequency=1, rate=100, duration=0.07).expected() == 7


def test_arrays_keep_their_values():
    counts = np.array([[30000, -30000]] * 10, np.int16)
    got = jig.check(lambda: ArraySource(data=counts, rate=1, frame=3))["data"]
    assert got.dtype == float
    np.testing.assert_array_equal(got, counts)
    masked = np.ma.array([1, 2, 3], mask=[0, 1, 0])
    got = jig.check(lambda: ArraySource(data=masked, rate=1))["data"]
    np.testing.assert_array_equal(got[:, 0], [1, np.nan, 3])


@pytest.mark.parametrize("data", [[], ["a"], [[1], [1, 2]], np.zeros((2, 2, 2)), 3.0])
def test_what_is_not_a_table_of_numbers(data):
    with pytest.raises(InputError):
        ArraySource(data=data, rate=1)
