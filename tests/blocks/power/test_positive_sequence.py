import numpy as np
import pytest

import jig
from sinetrack.blocks.power.phasor import Phasor
from sinetrack.blocks.power.positive_sequence import PositiveSequence
from sinetrack.runtime import InputError

LAG = np.exp(-2j * np.pi / 3 * np.arange(3))


def waves(phasors):
    return np.sqrt(2) * (np.exp(2j * np.pi * np.arange(200) / 20)[:, None] * phasors).real


@pytest.mark.parametrize(
    ("phasors", "positive"),
    [
        (100j * LAG + 30 * LAG.conj() + (20 - 5j), 100j),  # all three sequences
        (90 * LAG * [1, 0, 1], 60),  # a dead phase
    ],
)
def test_only_the_positive_sequence_is_left(phasors, positive):
    frames = jig.run(PositiveSequence, jig.samples(waves(phasors)))
    got = jig.table(jig.run(Phasor, frames))
    measured = np.nan_to_num(got["magnitude"] * np.exp(1j * got["phase"]))
    np.testing.assert_allclose(measured - [*phasors, positive], 0, atol=1e-9)


def test_phases_by_name():
    x = np.random.default_rng(0).normal(size=(50, 4))
    frame = jig.samples(x, channels=("I", "C", "A", "2"), units=("A", "V", "V", "V"))
    got = jig.check(lambda: PositiveSequence(phases=["A", 2, "C"]), frame)
    np.testing.assert_allclose(got["data"][:, 4], (x[:, [2, 3, 1]] / LAG).mean(axis=1))
    stream = jig.run(lambda: PositiveSequence(phases=["A", 2, "C"]), frame)[0].stream
    assert (stream.channels[-1], stream.units[-1]) == ("positive", "V")


@pytest.mark.parametrize(("phases", "width"), [("auto", 1), ("auto", 6), ("none", 3)])
def test_without_three_phases_nothing_changes(phases, width):
    frame = jig.samples(np.ones((5, width)))
    assert jig.run(lambda: PositiveSequence(phases=phases), frame) == [frame]


@pytest.mark.parametrize(
    ("phases", "dtype", "message"),
    [
        (["Va", "Va", "Vb"], float, "three different channels"),
        (["Va", "Vb", "Vcc"], float, 'no channel "Vcc"; did you mean "Vc"'),
        ("auto", complex, "the input is complex"),
    ],
)
def test_refusals(phases, dtype, message):
    frame = jig.samples(np.ones((5, 3), dtype), channels=("Va", "Vb", "Vc"))
    with pytest.raises(InputError, match=message):
        jig.run(lambda: PositiveSequence(phases=phases), frame)


@pytest.mark.parametrize(("phasors", "warned"), [(LAG, False), (LAG.conj(), True)])
def test_phases_in_the_wrong_order_are_pointed_out(phasors, warned):
    said = []
    jig.run(PositiveSequence, jig.samples(waves(phasors)), said=said)
    assert ("A, C, B" in said[-1]) == warned
