import numpy as np
import pytest

import jig
from sinetrack import InputError
from sinetrack.blocks.signal.window import Window


def tone(hertz, count, rate=1000.0, noise=0.01):
    rng = np.random.default_rng(1)
    return np.sin(2 * np.pi * hertz / rate * np.arange(count) + 1) + rng.normal(0, noise, count)


def sizes(data, rate=1000.0, **params):
    stream = jig.run(lambda: Window(**params), jig.samples(data, rate))[0].stream
    return stream.length, stream.hop


@pytest.mark.parametrize(("length", "hop"), [(8, 3), (8, 8), (5, 17), (2, 1), (40, 1)])
def test_windows_lie_on_one_grid_and_span_no_gap(length, hop):
    have = [(0, 50), (53, 57), (61, 700)]
    ramp = np.arange(700.0)[:, None] * [1, -1]
    frames = [jig.samples(ramp[a:b], index=a) for a, b in have]
    got = jig.check(lambda: Window(length=length, hop=hop), frames)
    whole = [k for k in range(700) if any(a <= k * hop <= b - length for a, b in have)]
    assert got["index"].tolist() == whole
    wanted = [ramp[k * hop : k * hop + length].T for k in whole]
    np.testing.assert_array_equal(got["data"], wanted)


def test_windows_are_views_and_their_time_is_their_centre():
    frame = jig.samples(np.arange(100.0), rate=10.0, start=5.0)
    (windows,) = jig.run(lambda: Window(length=11, hop=4), frame)
    assert np.shares_memory(windows.view(), frame.data)
    np.testing.assert_allclose(windows.times()[:2], [5.5, 5.9])


@pytest.mark.parametrize(
    ("params", "wanted"),
    [
        ({"length": "200ms"}, (200, 100)),
        ({"length": "0.5 s", "hop": "20ms"}, (500, 20)),
        ({"length": "451"}, (451, 225)),
        ({"length": "10cycles", "hop": "1cycle"}, (250, 25)),
        ({"length": "all"}, (5000, 2500)),
        ({"cycles": 1.2}, (30, 15)),
        ({}, (500, 250)),
    ],
)
def test_lengths_with_units(params, wanted):
    assert sizes(3 + tone(40, 5000), **params) == wanted


def test_the_chosen_window_does_not_depend_on_frames_or_restarts():
    data = np.concatenate([np.zeros(700), tone(40, 1500)])
    data[900] = np.nan
    frames = [jig.samples(data[:1000]), jig.samples(data[1010:], index=1010)]
    assert jig.check(lambda: Window(cycles=20), frames)["data"].shape[2] == pytest.approx(500, 0.02)
    jig.check(Window, frames)


def test_the_chosen_window_suits_the_signal():
    assert sizes(tone(1.3, 1000))[0] == 1000  # a cycle or two are one window
    assert sizes(tone(0.5, 200_000) + 0.1 * tone(200, 200_000))[0] == pytest.approx(40_000, 0.01)
    assert sizes(tone(5, 20_000) + 0.1 * tone(100, 20_000), band=(80, 120))[0] == 200
    assert sizes(tone(100, 100_000, noise=4))[0] > 5000
    assert sizes(np.exp(-2j * np.pi * 0.05 * np.arange(3000)))[0] == 400
    assert sizes(np.stack([tone(0, 9000), tone(100, 9000), tone(20, 9000)], 1))[0] == 1000
    assert sizes(np.full(5000, 0.1))[0] == 1024


@pytest.mark.parametrize(
    ("params", "frames", "message"),
    [
        ({"length": 10}, [], "the input is empty"),
        ({"length": 10}, [(0, 5)], r"has 5 samples \(0.005 s\), shorter than one window of 10"),
        ({}, [(0, 5)], "shorter than one window of 8"),
        ({"length": 10}, [(0, 8), (9, 17)], "no stretch between the input's gaps"),
        ({"length": "3cycles"}, [(0, 500)], "no clear tone"),
        ({"length": 2**22 + 1}, [], "from 2 to 4194304"),
        ({"length": "1e30s"}, [(0, 5)], "from 2 to 4194304"),
        ({"length": 4, "hop": "1us"}, [(0, 5)], "is 0 samples"),
        ({"length": 0.5}, [], "or have a unit"),
        ({"length": "1 fortnight"}, [], "or have a unit"),
        ({"length": 8, "hop": 0}, [], '"hop" is 0'),
    ],
)
def test_bad_input(params, frames, message):
    with pytest.raises(InputError, match=message):
        jig.run(
            lambda: Window(**params), [jig.samples(np.zeros(b - a), index=a) for a, b in frames]
        )


def test_a_tone_near_half_the_rate_gets_a_window_that_tells_it_from_its_image():
    assert sizes(tone(497.5, 20_000))[0] == pytest.approx(4 * 1000 / 2.5, rel=0.02)


def test_a_chosen_window_fits_between_scattered_gaps():
    x = tone(73, 6000)
    edges = [-1, *np.flatnonzero(np.random.default_rng(0).random(len(x)) < 0.02), len(x)]
    have = [(a + 1, b) for a, b in zip(edges, edges[1:], strict=False) if b > a + 1]
    frames = [jig.samples(x[a:b], index=a) for a, b in have]
    windows = jig.run(Window, frames)
    length = windows[0].stream.length
    assert length >= 3 * 1000 / 73.5
    assert sum(frame.size for frame in windows) * length / 2 > len(x) / 4
    longest = max(b - a for a, b in have)
    with pytest.raises(InputError, match=f"the longest has {longest} samples"):
        jig.run(lambda: Window(length=1000), frames, restart_every=7)


def test_a_window_chosen_without_a_tone_says_so():
    said = []
    jig.run(Window, jig.samples(tone(0, 3000, noise=1)), said=said)
    assert "no steady tone stands out in the first 3000 samples" in said[0]
