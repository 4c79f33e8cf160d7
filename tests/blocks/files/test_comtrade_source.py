import struct

import numpy as np
import pytest
from files_rig import maker, read, refusal

N = 1200
EVEN = np.arange(N) / 2400
PACKING = {"BINARY": "hh", "BINARY32": "ii", "FLOAT32": "ff"}


def wave(times):
    return np.sin(2 * np.pi * 50 * times[:, None] + [0, 2])


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr("sinetrack.blocks.files.comtrade_source.BATCH_BYTES", 2000)


def record(folder, kind, rates=f"1\n2400,{N}", times=EVEN, rows=None, name="Ua", **more):
    """Two analog channels of amplitude 3 around 1, and 17 status channels."""
    status = "".join(f"{n},S{n},,,0\n" for n in range(1, 18))
    analog = "".join(
        f"{n},{label},A,,kV,1e-4,1,0,-32767,32767,110,0.1,P\n"
        for n, label in ((1, name), (2, "Ub"))
    )
    dates = "01/02/2024,10:00:00.000000\n" * 2
    config = f"Station,7,1999\n19,2A,17D\n{analog}{status}50\n{rates}\n{dates}{kind}\n0.5\n"
    counts = np.round(30000 * wave(times)).astype(int)
    if "missing" in more:
        counts[5, 1] = more["missing"]
    table = [(n + 1, round(times[n] * 2e6), *counts[n]) for n in rows or range(len(times))]
    if kind == "ASCII":
        data = "".join(",".join(map(str, row)) + ",0" * 17 + "\r\n" for row in table).encode()
        data += b"\x1a"
    else:
        data = b"".join(struct.pack(f"<II{PACKING[kind]}4x", *row) for row in table)
    config = config.replace("\n", "\r\n").encode(more.get("encoding", "utf-8"))
    (folder / "r.cfg").write_bytes(config)
    (folder / "r.DAT").write_bytes(data)
    (folder / "r.cff").write_bytes(
        b"--- file type: CFG ---\r\n%b--- file type: HDR ---\r\n" % config
        + b"--- file type: DAT %b: %d ---\r\n%b" % (kind.encode(), len(data), data)
    )
    return folder / "r.cfg"


@pytest.mark.parametrize("name", ["r.cfg", "r.DAT", "r.cff"])
@pytest.mark.parametrize("kind", ["ASCII", *PACKING])
def test_every_type_of_data_file(tmp_path, kind, name):
    record(tmp_path, kind)
    got = read(tmp_path / name, True)
    assert (got.stream.rate, got.stream.channels) == (2400, ("Ua", "Ub"))
    assert got.stream.units == ("kV", "kV") and "\n" not in got.said
    np.testing.assert_allclose(got.data, 1 + 3 * wave(EVEN), atol=1e-4)
    assert all(path.exists() for path in maker(tmp_path / name)().reads())


@pytest.mark.parametrize("rates", [f"0\n0,{N}", f"1\n0.0,{N}"])
@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_time_stamps_only(tmp_path, kind, rates):
    got = read(record(tmp_path, kind, rates), True)
    assert got.stream.rate == pytest.approx(2400, rel=1e-6) and len(got.data) == N


@pytest.mark.parametrize("lead", [0, 1])
@pytest.mark.parametrize("rates", ["2\n4800,60\n1200,1200", f"0\n0,{N}"])
def test_several_rates_give_one_true_time_axis(tmp_path, rates, lead):
    """The step to the first slow sample is long for some recorders and short for others."""
    steps = np.where(np.arange(1, N) < 60 + lead, 1 / 4800, 1 / 1200)
    times = np.concatenate([[0], np.cumsum(steps)])
    got = read(record(tmp_path, "BINARY", rates, times), True)
    at = got.stream.time(got.index)
    assert at[-1] == pytest.approx(times[-1], abs=1e-3) and "resampled" in got.said
    np.testing.assert_allclose(got.data, 1 + 3 * wave(at), atol=5e-4)


@pytest.mark.parametrize("kind, mark", [("ASCII", 99999), ("BINARY", -(2**15))])
def test_missing_values_and_rows(tmp_path, kind, mark):
    rows = [*range(500), *range(520, N)]
    got = read(record(tmp_path, kind, rows=rows, missing=mark), True)
    assert np.argwhere(np.isnan(got.data)).tolist() == [[5, 1]]
    assert got.index.tolist() == rows


@pytest.mark.parametrize(
    "encoding, name", [("cp1251", "Напряжение А"), ("gbk", "母线电压"), ("cp1252", "Tensão")]
)
def test_code_pages(tmp_path, encoding, name):
    path = record(tmp_path, "ASCII", name=name, encoding=encoding)
    assert read(path).stream.channels[0] == read(path, encoding=encoding).stream.channels[0] == name


def test_stamps_that_contradict_the_rate_are_told(tmp_path):
    path = record(tmp_path, "ASCII", "1\n2000,9")
    assert "time stamps give a rate 20.00% above" in read(path).said
    assert read(path, time_column="timestamp").stream.rate == pytest.approx(2400, rel=1e-6)


def test_damage(tmp_path):
    assert "cut short: 900 of 1200" in read(record(tmp_path, "BINARY", rows=range(900))).said
    path = record(tmp_path, "BINARY")
    text = path.read_text()
    for wrong, cause in [
        (text.replace("1e-4", "big"), "line 3: expected an analog channel"),
        (text[:200], "ends before"),
        (text.replace("BINARY", "XML"), "expected ASCII"),
        (text.replace("BINARY", "BINARY32"), "does not fit"),
        (text.replace("BINARY", "ASCII"), "no samples that are ASCII"),
    ]:
        path.write_text(wrong)
        assert cause in refusal(path)
    path.write_text(text)
    (tmp_path / "r.DAT").unlink()
    assert "r.dat: no such file" in refusal(path)
