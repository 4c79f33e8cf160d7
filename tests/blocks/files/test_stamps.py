"""Time stamps as clocks and loggers spoil them."""

import numpy as np
import pytest
from files_rig import read

N = 6000
ROWS = np.arange(N)


def tone(times, rate):
    return np.sin(2 * np.pi * times * rate / 23.7 + 1)


@pytest.fixture
def save(tmp_path, monkeypatch):
    monkeypatch.setattr("sinetrack.blocks.files.csv_source.MAX_BATCH_BYTES", 50_000)

    def write(stamps, values, digits=9, name="Time (s)"):
        rows = (f"{t:.{digits}f},{x:.9f}\n" for t, x in zip(stamps, values, strict=True))
        (tmp_path / "log.csv").write_text(f"{name},x\n" + "".join(rows))
        return tmp_path / "log.csv"

    return write


def jittered(size):
    return lambda t, rate: t + size / rate * np.random.default_rng(0).normal(size=len(t))


def in_bursts(t, rate):
    """A computer stamps rows when a packet of 16 arrives."""
    k = np.round(t * rate)
    late = np.random.default_rng(0).exponential(0.5, int(k[-1]) // 16 + 1)[k.astype(int) // 16]
    return (k // 16 * 16 + late + k % 16 * 0.01) / rate


def one_stamp_a_packet(t, rate):
    """Each read of 32 rows from a sensor's buffer is stamped up to three periods late."""
    packet = np.round(t * rate).astype(int) // 32
    return (32 * packet + np.random.default_rng(0).uniform(0, 3, packet[-1] + 1)[packet]) / rate


def sometimes_late(t, rate):
    t = t.copy()
    for row in range(300, len(t), 700):
        t[row : row + 6] = t[row + 5] - 1e-2 / rate * np.arange(6)[::-1]
    return t


def exact(t, _):
    return t


CLOCKS = {  # rate, spoiling, digits, how well the rate can be had
    "exact": (48000, exact, 12, 1e-12),
    "six digits": (44100, exact, 6, 1e-6),
    "repeats": (2500, exact, 3, 1e-5),
    "rare repeats": (1024, exact, 3, 1e-5),
    "rare double steps": (980, exact, 3, 1e-5),
    "now and then one row less": (1996.3, exact, 3, 1e-4),
    "one or two": (800, exact, 3, 1e-5),
    "two or one": (600, exact, 3, 1e-5),
    "two or three": (416, exact, 3, 1e-5),
    "three or four": (256, exact, 3, 1e-5),
    "whole seconds": (50, lambda t, _: np.floor(t + 0.3), 0, 1e-3),
    "system tick": (500, lambda t, _: np.floor(t * 64) / 64, 3, 1e-4),
    "float32": (1000, lambda t, _: (t + 500).astype(np.float32), 6, 1e-5),
    "slight jitter": (99.7, jittered(0.02), 6, 1e-5),
    "jitter": (99.7, jittered(0.1), 6, 1e-5),
    "heavy jitter": (99.7, jittered(0.2), 6, 1e-5),
    "bursts": (1000, in_bursts, 6, 1e-4),
    "one stamp a packet": (1000, one_stamp_a_packet, 6, 1e-4),
    "system tick, many rows": (1000, lambda t, _: np.floor(t * 64 + 0.9) / 64, 6, 1e-4),
    "late stamps": (200, sometimes_late, 6, 1e-4),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_noisy_stamps_give_the_rate_and_no_gap(save, name):
    rate, spoil, digits, tolerance = CLOCKS[name]
    values = tone(ROWS / rate, rate)
    got = read(save(spoil(ROWS / rate, rate), values, digits))
    assert got.stream.rate == pytest.approx(rate, rel=tolerance)
    np.testing.assert_array_equal(got.index, ROWS)
    np.testing.assert_allclose(got.data[:, 0], values, atol=1e-9)
    assert "\n" not in got.said


@pytest.mark.parametrize("name", CLOCKS)
def test_a_gap_in_noisy_stamps_keeps_later_rows_on_time(save, name):
    rate, spoil, digits, tolerance = CLOCKS[name]
    kept = np.delete(ROWS, np.r_[2000:2320])
    got = read(save(spoil(ROWS / rate, rate)[kept], tone(kept / rate, rate), digits), True)
    assert got.stream.rate == pytest.approx(rate, rel=5 * tolerance)
    np.testing.assert_allclose(got.index, kept, atol=1 if name == "one stamp a packet" else 0)
    assert got.said.count("gap of") == 1


@pytest.mark.parametrize(
    "name", ["exact", "repeats", "one or two", "two or three", "jitter", "heavy jitter"]
)
def test_single_missing_rows_are_found(save, name):
    rate, spoil, digits, _ = CLOCKS[name]
    kept = np.delete(ROWS, [1500, 3000, 4444])
    got = read(save(spoil(ROWS / rate, rate)[kept], tone(kept / rate, rate), digits))
    assert got.stream.rate == pytest.approx(rate, rel=5e-5)
    # Noise leaves the very row in doubt.
    assert np.count_nonzero(got.index != kept) <= (0 if name == "exact" else 20)
    assert got.said.count("gap of 1 ") == 3


@pytest.mark.parametrize("digits", [3, 6])
@pytest.mark.parametrize("loss", ["at random", "every tenth", "between blocks"])
def test_many_missing_rows_are_not_taken_for_a_lower_rate(save, loss, digits):
    lost = {
        "at random": np.random.default_rng(0).random(N) < 0.2,
        "every tenth": ROWS % 10 == 7,
        "between blocks": ROWS % 500 >= 100,
    }[loss]
    kept = ROWS[~lost | (ROWS == 0)]
    got = read(save(kept / 1000, tone(kept / 1000, 1000), digits))
    assert got.stream.rate == 1000
    np.testing.assert_array_equal(got.index, kept)


def test_a_step_back_names_its_line_and_breaks_the_stream(save):
    got = read(save(np.where(ROWS < 900, ROWS, ROWS - 600) / 500, tone(ROWS, 1), 3), True)
    assert "line 902: time steps back" in got.said and got.stream.rate == 500
    np.testing.assert_array_equal(got.index, ROWS + (ROWS >= 900))


def test_a_row_written_twice_is_read_once(save):
    rows = np.insert(ROWS, 1000, 999)
    got = read(save(rows / 1000, tone(rows, 1), 3))
    assert "line 1002" in got.said and got.stream.rate == 1000
    np.testing.assert_array_equal(got.index, ROWS)


@pytest.mark.parametrize("stamp", [0.0, 9999.0])
def test_one_wild_stamp_does_not_move_the_rest(save, stamp):
    got = read(save(np.where(ROWS == 3000, stamp, ROWS / 500), tone(ROWS, 1), 3))
    assert got.stream.rate == 500 and "line 300" in got.said
    np.testing.assert_array_equal(got.index, ROWS)


def test_a_microsecond_counter_may_wrap(save):
    got = read(save((2**32 - 10**6 + 500 * ROWS) % 2**32, tone(ROWS, 1), 0, "micros"))
    assert got.stream.rate == 2000
    np.testing.assert_array_equal(got.index, ROWS)


def test_a_counter_shows_lost_rows(save):
    kept = np.delete(ROWS, np.r_[700:705])
    got = read(save(kept % 256, tone(kept, 1), 0, "packet"), rate=100)
    np.testing.assert_array_equal(got.index, kept)


@pytest.mark.parametrize("kind", ["loop", "solver", "two rates", "half rate"])
def test_unevenly_taken_samples_are_resampled(save, kind):
    rng = np.random.default_rng(0)
    steps = {
        "loop": 1 + 0.1 * rng.random(N),
        "solver": 1.01 + np.sin(ROWS / 40),
        "two rates": np.where(ROWS < N / 2, 1, 1.3),
        "half rate": np.where(ROWS < 0.8 * N, 1, 2),
    }[kind]
    times = np.cumsum(steps) / 100
    got = read(save(times, tone(times, 100), 11), True)
    assert "resampled" in got.said and got.stream.time(got.index[-1]) > times[-1] - 0.03
    np.testing.assert_array_equal(got.index, np.arange(len(got.index)))
    np.testing.assert_allclose(got.data[:, 0], tone(got.stream.time(got.index), 100), atol=2e-3)


def test_a_change_of_rate_after_the_survey_is_told(save, monkeypatch):
    monkeypatch.setattr("sinetrack.blocks.files._stamped.SURVEY_VALUES", 2000)
    times = np.cumsum(np.where(ROWS < 4000, 1, 1.1)) / 100
    assert "off an even rate" in read(save(times, tone(times, 100))).said


@pytest.mark.parametrize("rate", [20, 50, 64, 99.7, 100.2, 1000])
@pytest.mark.parametrize("seconds", [8, 30])
@pytest.mark.parametrize("phase", [0, 0.37])
def test_whole_second_stamps_make_no_gap_of_their_own(save, rate, seconds, phase):
    rows = np.arange(int(rate * seconds))
    got = read(save(np.floor(rows / rate + phase + 1e-9), tone(rows / rate, rate), 0))
    np.testing.assert_array_equal(got.index, rows)
    assert got.stream.rate == pytest.approx(rate, abs=1.5 / seconds)


@pytest.mark.parametrize("lost", [3, 33, 140, 730])
@pytest.mark.parametrize("at", [2210, 2280])
def test_rows_lost_between_whole_second_stamps(save, lost, at):
    kept = np.delete(ROWS, np.r_[at : at + lost])
    got = read(save(kept // 100, tone(kept / 100, 100), 0), restarts=True)
    assert got.stream.rate == 100
    known = np.isfinite(got.data[:, 0])  # a second in which the loss may lie anywhere is left out
    assert np.count_nonzero(~known) <= 200
    np.testing.assert_array_equal(got.index[known], kept[known])
