import numpy as np
import pytest

import jig
from sinetrack import InputError
from sinetrack.blocks.signal import throttle
from sinetrack.blocks.signal.add import Add
from sinetrack.blocks.signal.channel_select import ChannelSelect
from sinetrack.blocks.signal.gain import Gain

DATA = np.random.default_rng(0).normal(size=(60, 3))
NAMED = jig.samples(DATA, channels=("Ua", "Ub", "0"), units=("V", "A", "K"))


def test_gain():
    got = jig.check(lambda: Gain(factor=-2, offset=1), NAMED)
    np.testing.assert_array_equal(got["data"], 1 - 2 * DATA)


def test_add_spreads_one_channel_over_many_and_becomes_complex():
    got = jig.check(Add, jig.samples(1j * DATA[:, 0]), NAMED)
    np.testing.assert_array_equal(got["data"], DATA + 1j * DATA[:, :1])
    with pytest.raises(InputError, match='"a" has 2 channels and "b" has 3'):
        jig.run(Add, jig.samples(DATA[:, :2]), NAMED)


@pytest.mark.parametrize(("wanted", "places"), [("Ub", [1]), (["ub", 0], [1, 2]), ("1", [1])])
def test_channel_select(wanted, places):
    got = jig.check(lambda: ChannelSelect(channels=wanted), NAMED)
    np.testing.assert_array_equal(got["data"], DATA[:, places])
    stream = jig.run(lambda: ChannelSelect(channels=wanted), NAMED)[0].stream
    assert stream.units == tuple("VAK"[place] for place in places)


def test_an_unknown_channel():
    with pytest.raises(InputError, match='no channel "Ubb".*did you mean "Ub"'):
        jig.run(lambda: ChannelSelect(channels="Ubb"), NAMED)


def test_throttle_keeps_to_the_clock(monkeypatch):
    class Clock:
        now = 100.0

        def monotonic(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds + 1e-9

    monkeypatch.setattr(throttle, "time", clock := Clock())
    frames = jig.run(lambda: throttle.Throttle(speed=2), jig.samples(DATA, rate=10.0, index=500))
    assert clock.now == pytest.approx(103)
    assert len(frames) == 60
    np.testing.assert_array_equal(jig.check(throttle.Throttle, NAMED)["data"], DATA)
