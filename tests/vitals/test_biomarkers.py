import json

import numpy as np
import pytest

from wibreath.reading import Waveform
from wibreath.vitals.biomarkers import approximate_entropy, biomarkers
from wibreath.vitals.breaths import find_breaths


def breathing(duration_s=60, period_s=4.0, inhaling=1 / 3, resting=0.0, noise=0.0, seed=0):
    """Half cosines. `inhaling` and `resting` are shares of a breath."""
    t = np.arange(0, duration_s, 0.1)
    turns = np.interp(t / period_s % 1, [0, inhaling, 1 - resting, 1], [0, 1, 2, 2])
    value = (1 - np.cos(np.pi * turns)) / 2
    return Waveform(t, value + np.random.default_rng(seed).normal(0, noise, len(t)))


def test_breaths_start_and_peak_where_they_should():
    breaths = np.array(find_breaths(breathing(20)))
    expected = [[start, start + 4 / 3, start + 4, 1] for start in (4, 8, 12)]
    np.testing.assert_allclose(breaths, expected, atol=0.03)


@pytest.mark.parametrize("ie_ratio", [0.33, 0.5, 1, 2])
@pytest.mark.parametrize("resting", [0, 0.15])
def test_ie_ratio_counts_a_rest_as_exhalation(ie_ratio, resting):
    shape = {"inhaling": ie_ratio / (1 + ie_ratio), "resting": resting}
    marks = [biomarkers(breathing(**shape, noise=0.01, seed=n), inhale_up=True) for n in range(12)]
    # On average it reads 3% high at 0.33, and 9% at 2 with a rest. One minute's varies by 3%.
    assert 0.98 < np.mean([own["ie_ratio"] for own in marks]) / ie_ratio < 1.14
    assert np.median([own["rate_bpm"] for own in marks]) == pytest.approx(15, abs=0.05)


def test_without_polarity_only_the_phase_ratio_is_given():
    t, value = breathing()
    for sign in (1, -1):
        marks = biomarkers(Waveform(t, sign * value))
        assert marks["ie_ratio"] is None
        assert marks["phase_ratio"] == pytest.approx(0.5, abs=0.03)


def test_tidal_variability_is_relative():
    t, value = breathing(400)
    depths = np.where(t // 4 % 2, 0.8, 1.2)
    for scale in (1e-6, 1e6):
        marks = biomarkers(Waveform(t, scale * depths * value))
        assert marks["tidal_variability"] == pytest.approx(0.2, abs=0.01)


def test_ripples_on_slow_breaths_are_not_breaths():
    t, value = breathing(120, period_s=8, inhaling=0.25, resting=0.5)
    rippled = value + 0.1 * np.sin(2 * np.pi * t / 2.3)
    assert biomarkers(Waveform(t, rippled))["rate_bpm"] == pytest.approx(7.5, abs=0.1)


def test_a_step_in_rate_loses_no_breath():
    slow, fast = breathing(42, period_s=7), breathing(21, period_s=3)
    waveform = Waveform(np.r_[slow.t, 42 + fast.t], np.r_[slow.value, fast.value])
    assert len(find_breaths(waveform)) == 6 + 7 - 2


def test_fast_breathing_needs_a_shorter_least_breath():
    assert biomarkers(breathing(period_s=1.2), shortest_s=0.8)["rate_bpm"] == pytest.approx(
        50, 0.01
    )


def test_a_night_with_gaps_missing_values_and_changes_of_scale():
    t, value = breathing(8 * 3600)
    value = np.where(t // 3600 % 2, 30, 1) * value
    value[(t > 5000) & (t < 5100)] = np.nan
    heard = t % 600 < 500
    waveform = Waveform(t[heard], value[heard])
    marks = biomarkers(waveform, inhale_up=True)
    assert marks["breaths"] == pytest.approx(heard.sum() / 40, rel=0.03)
    assert marks["rate_bpm"] == pytest.approx(15, abs=0.01)
    assert marks["ie_ratio"] == pytest.approx(0.5, abs=0.02)
    assert max(breath.end_s - breath.start_s for breath in find_breaths(waveform)) < 4.1


def test_approximate_entropy_matches_its_definition():
    value = np.random.default_rng(0).normal(size=60)

    def phi(run):
        runs = [value[i : i + run] for i in range(len(value) - run + 1)]
        near = [[np.abs(a - b).max() <= 0.2 * value.std() for a in runs] for b in runs]
        return np.log(np.mean(near, 1)).mean()

    assert approximate_entropy(value) == pytest.approx(phi(2) - phi(3))


def test_irregular_breathing_has_more_entropy():
    steady, ragged = (biomarkers(breathing(noise=noise)) for noise in (0, 0.1))
    assert ragged["approximate_entropy"] > 2 * steady["approximate_entropy"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("t", "value"),
    [
        ([], []),
        ([0], [1]),
        ([0, 1, 2], [0, 1, 0]),
        (np.arange(600) / 10, np.zeros(600)),
        (np.arange(600) / 10, np.full(600, np.nan)),
        (np.zeros(600), np.arange(600) % 7),
        (np.arange(600) * 1e6, np.arange(600) % 3),
    ],
)
def test_a_waveform_without_breaths_has_no_biomarkers(t, value):
    marks = json.loads(json.dumps(biomarkers(Waveform(np.array(t), np.array(value)))))
    assert marks.pop("breaths") == 0
    assert set(marks.values()) == {None}
