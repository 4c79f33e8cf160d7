import time

import numpy as np
import pytest
from live_peers import Board
from live_rig import Running, tone

import jig
from sinetrack.blocks.live.serial_source import SerialSource
from sinetrack.runtime import InputError

COUNTS = np.round(512 + tone(300, amplitude=400)).astype(int)
LINES = "".join(f"{count}\r\n" for count in COUNTS).encode()
BANNER = b"\xfe\x00\xf8boot Jul 29 12:21:46\r\n\r\nrst:0x1 (POWER)\r\nADC bits\r\n10\r\nready\r\n"


@pytest.fixture
def board(tmp_path):
    plugged = Board(tmp_path / "ttyUSB0")
    yield plugged
    plugged.unplug()


def reading(board, **params):
    return Running(SerialSource(device=str(board.link), **{"rate": 1000, "pause": 60, **params}))


@pytest.mark.parametrize("start", [BANNER, b"23\r\n", b"\n", b"23\r\n" + BANNER])
def test_a_banner_and_a_cut_first_line_are_no_samples(board, start):
    with reading(board) as live:
        live.hear("connected")
        board.print(start + LINES)
        live.get(300)
    np.testing.assert_array_equal(live.data[:, 0], COUNTS)
    assert live.stream.channels == ("0",) and not live.gaps and "unparsed" not in live.counts


def test_a_header_names_the_channels_and_stamps_give_the_rate(board):
    rows = "".join(f"{10_000 * k},{count}\r\n" for k, count in enumerate(COUNTS))
    with reading(board, rate=None) as live:
        live.hear("connected")
        board.print(BANNER + b"micros,coil\r\n" + rows.encode())
        live.get(300)
    assert (live.stream.rate, live.stream.channels) == (100, ("coil",))


def test_it_goes_on_after_the_board_is_unplugged(board):
    with reading(board) as live:
        live.hear("connected")
        board.print(BANNER + LINES + b"51")
        live.get(300)
        board.unplug()
        live.hear("No such file")
        board.plug()
        live.hear("connected", 2)
        board.print(b"2\r\n" + LINES)
        live.get(600)
    np.testing.assert_array_equal(live.data[:, 0], np.r_[COUNTS, COUNTS])
    assert [after for after, _ in live.gaps] == [300] and live.counts["reconnections"] == 1


def test_a_reset_is_a_gap_as_long_as_it_took(board):
    with reading(board, pause=0.3, rate=10_000) as live:
        live.hear("connected")
        board.print(BANNER + LINES)
        live.get(300)
        time.sleep(1)
        board.print(BANNER.replace(b"10\r\n", b"") + LINES)
        live.get(600)
    np.testing.assert_array_equal(live.data[:, 0], np.r_[COUNTS, COUNTS])
    assert dict(live.gaps)[300] > 9000


def test_a_sensor_slower_than_the_pause_has_no_gaps(board):
    with reading(board, pause=0.06, rate=0.5) as live:
        live.hear("connected")
        board.print(b"\n")
        for count in COUNTS[:11]:
            time.sleep(0.15)
            board.print(b"%d\n" % count)
        live.get(11)
    assert not live.gaps and not live.counts


def test_raw_samples(board):
    with reading(board, dtype=">u2") as live:
        live.hear("connected")
        board.print(COUNTS.astype(">u2").tobytes())
        live.get(300)
    np.testing.assert_array_equal(live.data[:, 0], COUNTS)


def test_a_port_that_is_absent_or_taken(board, tmp_path):
    with pytest.raises(InputError, match="No such file or directory; ports here"):
        jig.run(lambda: SerialSource(device=str(tmp_path / "absent")))
    with reading(board) as live:
        live.hear("connected")
        with pytest.raises(InputError, match="another program is using it"):
            jig.run(lambda: SerialSource(device=str(board.link)))
