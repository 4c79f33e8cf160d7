import numpy as np
import pytest
from files_rig import read, refusal

X = np.round(np.sin(0.3 * np.arange(600)[:, None] + [0, 1]), 6)


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr("sinetrack.blocks.files.lvm_source.BATCH_BYTES", 700)


def lvm(folder, columns="No", starts=((0, 0),), separator="\t", decimal=".", axis="Time"):
    """Segments at 100 Hz, each with the seconds of its date and its X0."""

    def tag(name, value):
        return [name, value, *[""] * (columns == "Multi"), value, ""]

    rows = [["LabVIEW Measurement", ""], ["Separator", "Tab"], ["X_Columns", columns]]
    rows += [["Date", "2020/01/01"], ["Time", "08:00:00"], ["***End_of_Header***", ""], [""]]
    rows += [["***Start_Special***"], ["1", "2", "3"], ["***End_Special***"]]
    for part, (second, x0) in zip(np.split(X, len(starts)), starts, strict=True):
        rows += [["", ""], ["Channels", "2"], tag("Samples", len(part)), tag("Date", "2024/05/06")]
        rows += [tag("Time", f"10:00:{second + 0.25:09.6f}"), tag("Y_Unit_Label", "Volts")]
        rows += [tag("X_Dimension", axis), tag("X0", f"{x0:.6E}"), tag("Delta_X", "0.010000")]
        names = ["X_Value", "a", *["X_Value"] * (columns == "Multi"), "b", "Comment"]
        rows += [["***End_of_Header***"], names]
        for n, (a, b) in enumerate(part):
            t = "" if columns == "No" else f"{x0 + n / 100:.6f}"
            rows.append([t, a, *[t] * (columns == "Multi"), b, *["run 1"] * (n == 0)])
    text = "".join(separator.join(map(str, row)) + "\r\n" for row in rows)
    (folder / "a.lvm").write_bytes(text.replace(".", decimal).encode())
    return folder / "a.lvm"


@pytest.mark.parametrize("marks", ["\t.", "\t,", ",."])
@pytest.mark.parametrize("columns", ["No", "One", "Multi"])
def test_layouts(tmp_path, columns, marks):
    got = read(lvm(tmp_path, columns, [(0, 1.5)], *marks), True)
    assert (got.stream.rate, got.stream.start) == (100, 1.5)
    assert (got.stream.channels, got.stream.units) == (("a", "b"), ("Volts", "Volts"))
    np.testing.assert_array_equal(got.data, X)


@pytest.mark.parametrize("columns", ["No", "One"])
@pytest.mark.parametrize(
    "second, lost", [((3, 0), 0), ((3, 3), 0), ((0, 3), 0), ((5, 0), 200), ((0, 4), 100)]
)
def test_segments_follow_each_other_by_date_or_by_x0(tmp_path, columns, second, lost):
    got = read(lvm(tmp_path, columns, [(0, 0), second]), True)
    np.testing.assert_array_equal(got.index, np.arange(600) + lost * (np.arange(600) >= 300))
    np.testing.assert_array_equal(got.data, X)


def test_a_spectrum_is_refused(tmp_path):
    assert "Frequency, not time" in refusal(lvm(tmp_path, axis="Frequency"))
