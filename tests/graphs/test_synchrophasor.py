import numpy as np
import pytest
import soundfile
import typer
from scipy.optimize import curve_fit

import sinetrack
from sinetrack.cli.conformance import conformance


@pytest.mark.parametrize(("rate", "single_phase"), [(6400, False), (1000, True)])
def test_every_conformance_row_passes(rate, single_phase, capsys):
    conformance(rate, single_phase)
    said, complaints = capsys.readouterr()
    assert not complaints
    assert said.count("  pass\n") == 110
    assert "not a certification" in said


def test_a_failed_row_fails_the_command(capsys):
    with pytest.raises(typer.Exit):
        conformance(310, True)
    assert "FAIL" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["001_ref.wav", "050_ref.wav"])
def test_mains_agrees_with_an_independent_fit(data, name):
    samples, rate = soundfile.read(data / "mains" / name, frames=8000)
    got = sinetrack.track(samples, rate, method="synchrophasor", config="m_class")
    assert set(got["status"]) == {"ok"}

    def wave(t, magnitude, phase, frequency, sin3, cos3, offset):
        angle = 2 * np.pi * frequency * t + phase
        third = sin3 * np.sin(3 * angle) + cos3 * np.cos(3 * angle)
        return np.sqrt(2) * magnitude * np.cos(angle) + third + offset

    n = np.arange(-24, 25)
    for row in range(0, len(got["time"]), 97):
        window = samples[round(got["time"][row] * rate) + n]
        peak = np.sqrt(2) * np.mean(window * np.exp(-2j * np.pi * 50 * n / rate))
        fit = curve_fit(wave, n / rate, window, [abs(peak), np.angle(peak), 50, 0, 0, 0])[0]
        ours = got["magnitude"][row] * np.exp(1j * got["phase"][row])
        assert ours == pytest.approx(fit[0] * np.exp(1j * fit[1]), rel=3e-3)
        assert got["frequency"][row] == pytest.approx(fit[2], abs=5e-3)
