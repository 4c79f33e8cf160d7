"""Lines, JSON and time stamps, fed straight to a source's decoder."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from live_rig import pieces, tone

import jig
from sinetrack.blocks.files.csv_source import CsvSource
from sinetrack.blocks.live.stdin_source import StdinSource
from sinetrack.runtime import Context, InputError

X, Y = np.round(tone(400), 4), np.round(tone(400, frequency=71), 4)


def decode(parts, how="feed", **params):
    said, frames, source = [], [], StdinSource(buffer=1 << 30, **params)
    source.context = Context(lambda _, __, text: said.append(text))
    source.open()
    try:
        for part in parts:
            getattr(source._decoder, how)(part if isinstance(part, bytes) else part.encode())
        source.ended()
        frames += source.drain()
    finally:
        source.close(True)
    stream, counts = frames[0].stream if frames else None, dict(+source.counts)
    return SimpleNamespace(**jig.table(frames), stream=stream, said=" ".join(said), counts=counts)


def stamped(stamps, form="{:.6f}", header="", **params):
    lines = [f"{form.format(stamp)},{k}\n" for k, stamp in enumerate(stamps)]
    return decode(pieces(header + "".join(lines), 3000), **params)


@pytest.mark.parametrize("largest", [1, 400, 10**6])
@pytest.mark.parametrize(
    ("head", "form", "names"),
    [
        ("", "{},{}\n", ("0", "1")),
        ("", "{}, {}\r\n", ("0", "1")),
        ("", "{}\t{}\t\r", ("0", "1")),
        ("", "  {:e}   {:+}\n\n", ("0", "1")),
        ("\ufeffµV;b\n", "{};{}\n", ("µV", "b")),
        ('Logger 2.1\n115200\nready\n"a","b"\n', "{},{},\n", ("a", "b")),
        ("", "A0:{},A1:{}\r\n", ("A0", "A1")),
        ("", "U = {} V, I = {} A\n", ("U", "I")),
        ("", "$DAT,{},{},OK\n", ("0", "1")),
        ("", '{{"id": "probe", "x": {}, "in": {{"y": {}}}}}\n', ("x", "in.y")),
        ("", "[[{}, {}]]\n", ("0", "1")),
    ],
)
def test_layouts_however_they_are_cut(head, form, names, largest):
    text = head + "".join(form.format(*row) for row in zip(X, Y, strict=True))
    got = decode(pieces(text.encode(), largest), rate=1000)
    np.testing.assert_array_equal(got.data, np.c_[X, Y])
    np.testing.assert_array_equal(got.index, np.arange(400))
    assert got.stream.channels == names
    assert "unparsed" not in got.counts


@pytest.mark.parametrize(("between", "params"), [(";", {}), ("\t", {}), (" ", {"decimal": ","})])
def test_decimal_commas(between, params):
    text = "".join(f"{x}{between}{y}\n" for x, y in zip(X, Y, strict=True)).replace(".", ",")
    np.testing.assert_array_equal(decode([text], rate=1000, **params).data, np.c_[X, Y])


def test_one_column_with_decimal_commas_is_not_read_as_two_in_silence():
    text = "".join(f"{x:.4f}\n" for x in X).replace(".", ",")
    assert "--decimal" in decode([text], rate=1000).said
    np.testing.assert_array_equal(decode([text], rate=1000, decimal=",").data[:, 0], X)


@pytest.mark.parametrize("bad", ["0.1#3", "ERR", "1,2", "1_0", "0.30.4", "\x1b[2J"])
@pytest.mark.parametrize("largest", [5, 500])
def test_a_line_that_cannot_be_read_is_a_counted_gap(bad, largest):
    lines = [f"{x}\n" for x in X]
    lines[3] = lines[100] = bad + "\n"
    got = decode(pieces("".join(lines), largest), rate=1000)
    np.testing.assert_array_equal(got.index, np.delete(np.arange(400), [3, 100]))
    np.testing.assert_array_equal(got.data[:, 0], X[got.index])
    assert got.counts == {"unparsed": 2}
    assert repr(bad) in got.said


def test_comments_are_no_gap_and_empty_cells_are_nan():
    got = decode(["1,2\n" * 20, "# battery 3.7 V\n", "1,\nnan,2\n"], rate=1000)
    np.testing.assert_array_equal(got.index, np.arange(22))
    np.testing.assert_array_equal(got.data[20:], [[1, np.nan], [np.nan, 2]])


def test_channels_deals_out_a_line_of_several_samples():
    lines = [",".join(map(str, row)) for row in X.reshape(-1, 10)]
    np.testing.assert_array_equal(decode(lines, "message", rate=1, channels=1).data[:, 0], X)
    with pytest.raises(InputError, match="10 columns do not fit --channels 3"):
        decode(lines, "message", rate=1, channels=3)


def test_json_batches_with_the_time_of_their_first_sample():
    begin = 1_700_000_000.25
    batches = [
        json.dumps({"ts": begin + k / 100, "gain": 2, "v": list(X[k : k + 20])}, indent=1)
        for k in range(0, 400, 20)
        if k != 300
    ]
    got = decode(batches, "message")
    assert got.stream.rate == pytest.approx(100, 1e-6)
    assert (got.stream.channels, got.stream.epoch) == (("v",), 1_700_000_000)
    assert got.stream.start == pytest.approx(0.25, abs=1e-6)
    np.testing.assert_array_equal(got.index, np.r_[:300, 320:400])
    np.testing.assert_array_equal(got.data[:, 0], X[got.index])


def test_json_keys_in_any_order_and_dates():
    rows = [{"at": f"2024-05-01T12:00:{k / 10:06.3f}Z", "x": X[k], "y": Y[k]} for k in range(400)]
    rows[50] = {"extra": 1, **dict(reversed(rows[50].items()))}
    got = decode(map(json.dumps, rows), "message")
    np.testing.assert_array_equal(got.data, np.c_[X, Y])
    assert (round(got.stream.rate, 4), got.stream.epoch) == (10, 1714564800)


@pytest.mark.parametrize("lines", [2000, 12])
def test_datagrams_that_split_lines_and_those_that_end_them(lines):
    values = np.round(tone(lines * 10, amplitude=500)).astype(int)
    text = "".join(f"{value}\n" for value in values)
    for datagrams in (
        [text[k : k + 64] for k in range(0, len(text), 64)],
        pieces(text, 7),
        map(str, values),
        ("\n".join(map(str, row)) for row in values.reshape(-1, 10)),
    ):
        np.testing.assert_array_equal(decode(datagrams, "datagram", rate=1).data[:, 0], values)


@pytest.mark.parametrize("rate", [400, 700, 997, 1003, 1000, 5000, 48000])
def test_the_rate_from_whole_milliseconds(rate):
    got = stamped(np.floor(1000 * np.arange(3 * rate) / rate) + 5321, "{:.0f}", "millis,x\n")
    assert got.stream.rate == pytest.approx(rate, 2e-4)
    np.testing.assert_array_equal(got.index, np.arange(3 * rate))
    assert "frequencies read" not in got.said


@pytest.mark.parametrize("rate", [400, 1000])
@pytest.mark.parametrize("jitter", [0, 0.04])
def test_missing_rows_are_gaps_of_their_size(rate, jitter):
    rng = np.random.default_rng(1)
    kept = np.delete(np.arange(5000), [300, 1200, 1201, *range(3000, 3150), 4998])
    got = stamped((kept + rng.normal(0, jitter, len(kept))) / rate)
    assert got.stream.rate == pytest.approx(rate, 1e-4 if jitter else 1e-11)
    np.testing.assert_array_equal(got.index, kept)


def test_heavy_loss_does_not_pass_for_a_lower_rate():
    kept = np.flatnonzero(np.random.default_rng(2).random(5000) > 0.1)
    got = stamped(kept / 1000, "{:.3f}")
    assert got.stream.rate == pytest.approx(1000)
    np.testing.assert_array_equal(got.index, kept - kept[0])


def test_a_stated_rate_is_checked_against_the_stamps():
    stamps = np.round(np.arange(5000) * 1e6 / 1000.5)
    got = stamped(stamps, "{:.0f}", rate=1000)
    assert got.stream.rate == 1000
    assert "not the 1000 Hz stated" in got.said and "gave 1000.5 Hz" in got.said
    assert "stated" not in stamped(stamps, "{:.0f}", rate=1000.5).said
    assert "not the 100 Hz stated" in stamped(stamps, "{:.0f}", "micros,x\n", rate=100).said


def test_a_rate_that_changes_is_noticed():
    got = stamped(np.cumsum(np.r_[[1e-3] * 3000, [1.01e-3] * 3000]))
    assert "measured at the start" in got.said


def test_a_wrapping_clock_and_a_garbled_stamp_are_no_gap_but_a_reset_is():
    stamps = (2**32 - 3_000_500 + 1000 * np.arange(5000)) % 2**32
    stamps[4000] += 700_000
    got = stamped(np.r_[stamps, 1000 * np.arange(100)], "{}", "micros,x\n")
    np.testing.assert_array_equal(got.index, np.r_[:5000, 5001:5101])
    assert "stamps jumped" in got.said


def test_a_column_that_counts_rows_shows_the_lost_ones():
    kept = np.delete(np.arange(700, 1700), [400, 401])
    got = stamped(kept, "{}", "n,x\n", rate=360)
    np.testing.assert_array_equal(got.index, kept - 700)
    assert got.stream.channels == ("x",) and "rows counted" in got.said


def test_midnight_is_no_gap_and_uneven_stamps_are_said():
    clock = [f"{k // 3600 % 24}:{k // 60 % 60:02}:{k % 60:02}" for k in range(86300, 86500)]
    np.testing.assert_array_equal(stamped(clock, "{}").index, np.arange(200))
    uneven = np.cumsum(np.random.default_rng(0).uniform(0.005, 0.015, 1000))
    assert "uneven" in stamped(uneven).said


@pytest.mark.parametrize(
    "name", ["rounded_time.csv", "missing_rows.csv", "empty_cells.csv", "units_row_ms.txt"]
)
def test_a_table_gives_the_stream_that_its_file_gives(data, name):
    path = data / "exports" / "made" / name
    frames, got = jig.run(lambda: CsvSource(path=path)), decode(pieces(path.read_bytes(), 99))
    assert got.stream.rate == pytest.approx(frames[0].stream.rate, 1e-11)
    assert got.stream.channels == frames[0].stream.channels
    jig.assert_same({"index": got.index, "data": got.data}, jig.table(frames))


def test_the_flank_of_a_slow_tone_is_no_time_column():
    slow = np.round(160 * np.sin(2 * np.pi * np.arange(2000) / 1000))  # rises by 1 a row at first
    assert stamped(slow, "{:.0f}", rate=1000).stream.channels == ("0", "1")


@pytest.mark.parametrize(
    ("text", "params", "cause"),
    [
        ("1\n" * 20, {}, "no time column; give --rate"),
        ("".join(f"{k},1\n" for k in range(50)), {}, "--time-unit"),
        ("t,x\n" + "1,1\n" * 50, {}, "does not rise"),
        ("tick,x\n" + "1,1\n" * 50, {"time_column": "tic"}, 'did you mean "tick"'),
        ("1\n" * 20, {"time_column": 0}, "only one column"),
        ("", {"time_unit": "h"}, "none of s, ms"),
        ("", {"dtype": "int16"}, "--rate"),
    ],
)
def test_what_cannot_be_known_is_asked_for(text, params, cause):
    with pytest.raises(InputError, match=cause):
        decode([text], **params)


def test_flags_override():
    text = "".join(f"{x},{2 * k}\n" for k, x in enumerate(X))
    got = decode([text], time_column=1, time_unit="ms")
    assert got.stream.rate == 500
    np.testing.assert_array_equal(got.data[:, 0], X)
    assert decode(["t,x\n", text], time_column="none", rate=1).stream.channels == ("t", "x")


def test_endless_junk_is_not_kept():
    got = decode([b"\x01" * 2**19] * 8 + [b"junk\n" * 1000], rate=1)
    assert "no end" in got.said and "--dtype" in got.said and got.counts["skipped"] >= 800


WORDS = [*'0123456789.,;:-e \t\n\n\n{}[]"x#', "nan", "inf", "1e308", '{"t":', "null", "12:00:00"]


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.lists(st.sampled_from(WORDS), max_size=8).map("".join), min_size=1, max_size=4),
    st.sampled_from([None, 1000]),
)
def test_any_text_gives_samples_or_a_message(bits, rate):
    lines = [f"{k / 1000},1\n" for k in range(300)] + [f"{bit}\n" * 20 for bit in bits]
    for text in (lines, lines[::-1]):
        try:
            got = decode(text, rate=rate)
        except InputError:
            continue
        assert got.stream is None or np.all(np.diff(got.index) > 0)


@pytest.mark.parametrize(("name", "rate"), [("time_mSec", 100), ("Elapsed uSec", 1e5)])
def test_a_prefix_stays_with_its_unit(name, rate):
    assert stamped(10.0 * np.arange(300), header=f"{name},x\n").stream.rate == rate


def test_stamps_too_coarse_for_a_good_rate_are_said():
    seconds = np.floor(np.arange(900) / 99.7 + 0.3)
    assert "give --rate if you know it" in stamped(seconds, "{:.0f}", "time_s,x\n").said
    assert "--rate" not in stamped(seconds, "{:.0f}", "time_s,x\n", rate=99.7).said
