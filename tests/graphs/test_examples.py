"""The paper's two experiments, against figures from an independent trial of its estimators."""

import numpy as np
import pytest
from matplotlib import image

import sinetrack

FREQUENCY = 10 / (2 * np.pi)
# Samples in a third of the signal, and m for Propositions 3, 4 and 8.
SIZES = {"example1": (2000, 450, 500, 500), "example2": (50, 12, 12, 15)}
OMEGA = {  # RMS relative error at pi, 2 pi and 3 pi: the "+" root, the mean of the roots
    "example1": [[1.0e-2, 7.1e-3, 4.0e-3], [6.2e-4, 2.5e-4, 3.5e-4]],
    "example2": [[4.9e-3, 9.5e-3, 9.1e-2], [3.9e-4, 1.9e-4, 3.4e-2]],
}
AMPLITUDE = {  # the same of A0 in each third: Proposition 4, Proposition 8, least squares
    "example1": [[0.020, 0.015, 0.010], [0.018, 0.014, 0.009], [0.013, 0.010, 0.007]],
    "example2": [[0.117, 0.120, 0.420], [0.009, 0.006, 0.015], [0.008, 0.005, 0.004]],
}
PHASE = {**AMPLITUDE, "example2": [[0.07, 0.07, 0.40], *AMPLITUDE["example2"][1:]]}


def errors(example, **params):
    return sinetrack.run(example, params={"figure": None, **params})["experiment.errors"]


def rms(values, axis=None):
    return np.sqrt(np.mean(np.square(values), axis))


def thirds(values, third, m):
    """RMS over the windows inside each third. The sample at 2 pi does not have the bias yet."""
    return [rms(values[third * i + i // 2 : third * (i + 1) - m + 1]) for i in range(3)]


@pytest.mark.parametrize("example", SIZES)
def test_the_reference_figures_come_from_the_shipped_graph(example):
    third, m3, m4, m8 = SIZES[example]
    runs = [errors(example, seed=seed, known_frequency=FREQUENCY) for seed in range(100)]
    ends = third * np.arange(1, 4) - m3
    omega = [
        [r[name]["frequency"][ends] for name in ("proposition_3", "mean_of_roots")] for r in runs
    ]
    np.testing.assert_allclose(rms(omega, 0), OMEGA[example], rtol=0.2)
    methods = {"proposition_4": m4, "proposition_8": m8, "default_tracker": m8}
    for quantity, wanted in (("amplitude", AMPLITUDE), ("phase", PHASE)):
        got = [[thirds(r[name][quantity], third, m) for name, m in methods.items()] for r in runs]
        np.testing.assert_allclose(rms(got, 0), wanted[example], rtol=0.2, err_msg=quantity)


def test_example_1_has_the_papers_snr():
    assert errors("example1")["snr_db"] == pytest.approx(20.8, abs=0.05)


@pytest.mark.parametrize("known", [None, FREQUENCY])
def test_proposition_8_beats_proposition_4_tenfold_under_the_bias(known):
    got = errors("example2", known_frequency=known)
    for quantity in ("amplitude", "phase"):
        four, eight = (rms(got[f"proposition_{n}"][quantity][101:]) for n in (4, 8))
        assert four > 10 * eight


@pytest.mark.parametrize("example", SIZES)
def test_one_run_draws_the_figure(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sinetrack.run(example)
    assert [path.name for path in tmp_path.iterdir()] == [f"{example}.png"]
    pixels = image.imread(f"{example}.png")[..., :3]
    coloured = np.ptp(pixels, axis=-1) > 0.3
    assert all(panel.mean() > 0.005 for panel in np.array_split(coloured, 4)[1:])
