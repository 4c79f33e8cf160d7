import numpy as np
import pytest

import jig
from sinetrack.blocks.sinks.error_sink import ErrorSink
from sinetrack.runtime import Estimates, InputError

TIME = np.arange(200) / 100
SIGNAL = jig.samples((1 + TIME) * np.sin(2 * np.pi * 5 * TIME + 0.3) + 0.1, rate=100)
TRUTH = {"frequency": 5, "amplitude": [[0, 1], [2, 3]], "phase": 0.3}


def estimates():
    stream = SIGNAL.stream.replace(length=21, hop=10)
    time = stream.time(np.arange(18))[:, None]
    columns = {
        "frequency": 5.05 + 0 * time,
        "amplitude": 1.02 * (1 + time),
        "amplitude_slope": 1.02 + 0 * time,
        "phase": np.angle(np.exp(1j * (2 * np.pi * 5 * time + 0.4))),
    }
    return Estimates(stream, 0, columns)


@pytest.mark.parametrize(("at", "phase"), [("centre", 0.1), ("start", 0.1 - 0.01 * np.pi)])
def test_errors_are_taken_against_the_truth_however_the_inputs_are_cut(at, phase):
    made = []

    def make():
        made.append(ErrorSink(compare={"phase": ["mine"]}, at=at, **TRUTH))
        return made[-1]

    got = jig.check(make, SIGNAL, estimates(), observe=lambda _: made[-1].result()["mine"])
    for name, wanted in (("frequency", 0.01), ("amplitude", 0.02), ("phase", phase)):
        np.testing.assert_allclose(got[name], wanted)
    assert made[-1].result()["snr_db"] == pytest.approx(
        10 * np.log10(np.mean(SIGNAL.data**2) / 0.01)
    )


def test_an_absent_column_is_named_and_no_figure_is_left(tmp_path):
    frame = Estimates(SIGNAL.stream, 0, {"frequency": np.ones((3, 1))})
    params = {"compare": {"phase": ["mine"]}, "path": tmp_path / "errors.png", **TRUTH}
    with pytest.raises(InputError, match='"mine" has no column "phase"'):
        jig.run(lambda: ErrorSink(**params), SIGNAL, frame)
    assert not list(tmp_path.iterdir())
