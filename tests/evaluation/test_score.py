from pathlib import Path

import numpy as np
import pytest

from chance import holds_for
from wibreath import Reading, WibreathError, sim
from wibreath.evaluation import Entry, Trials, score
from wibreath.evaluation.reference import correlations, read_reference, reference_rate_bpm
from wibreath.evaluation.trials import answers, true_rates
from wibreath.reading import Waveform
from wibreath.vitals.timeline import Timeline

NONE = np.nan
PACED = Entry(Path("a"), rate_bpm=15.1)


def trials(truth, rates_bpm, confidence=0.5):
    count = len(rates_bpm)
    true_bpm = np.full(count, 15.1 if truth == "breathing" else np.nan)
    entry = Entry(Path("a"), truth, 15.1)
    confidence = np.broadcast_to(confidence, count)
    return Trials(entry, "auto", 30.0 + np.arange(count), np.array(rates_bpm), true_bpm, confidence)


def belt(tmp_path, t, value):
    np.savetxt(tmp_path / "belt.csv", np.c_[t, value], delimiter=",", header="t,value", comments="")
    return read_reference(tmp_path / "belt.csv")


def test_figures_worked_by_hand():
    scored = score(
        [
            trials("breathing", [15.1, 16.1, 17.1, 12.1, NONE, NONE]),
            trials("breathing", [14.6, NONE]),
            trials("empty", [NONE, NONE, NONE, 6]),
            trials("motion", [20, NONE]),
        ]
    )
    assert scored.trials == {"breathing": 8, "empty": 4, "motion": 2}
    assert (scored.hit, scored.answered, scored.wrong) == (3 / 8, 5 / 8, 1 / 5)
    assert (scored.empty, scored.motion) == (1 / 4, 1 / 2)
    assert (scored.mae, scored.bias) == pytest.approx((1.3, -0.1))
    assert scored.agreement == pytest.approx((-3.793, 3.593), abs=0.001)


def test_silence_is_all_misses_and_no_error():
    scored = score([trials("breathing", [NONE, NONE])])
    assert scored.hit == 0
    assert scored.wrong is scored.mae is scored.agreement is scored.empty is None


def test_a_rate_for_an_empty_room_counts_against_its_confidence_band():
    breathing = trials("breathing", [15, 15, 9, NONE], [1.0, 0.9, 0.1, 0.95])
    bands = score([breathing, trials("empty", [15], 0.95)]).confidence
    assert [band.rates for band in bands] == [1, 0, 0, 0, 0, 3]
    assert (bands[0].hit, bands[1].hit, bands[-1].hit) == (0, None, 2 / 3)


def test_trials_are_the_whole_seconds_from_30_to_the_end():
    assert true_rates(PACED, 32.9, None)[0].tolist() == [30, 31, 32]
    assert true_rates(PACED, 30.0, None)[0].tolist() == [30]
    with pytest.raises(WibreathError, match="trials start at 30 s"):
        true_rates(PACED, 29.9, None)


@pytest.mark.parametrize(
    ("hop_s", "read_s", "expected"),
    [
        (1, [30, 31, 33], [30, 31, NONE, 33]),
        (0.4, [29.6, 30, 30.8, 31.2, 32, 32.8, 33.2], [30, 30.8, 32, 32.8]),
        (4, [28, 32], [28, 28, 32, 32]),
        (1, [], [NONE] * 4),
    ],
)
def test_a_trial_sees_no_later_reading_and_no_stale_one(hop_s, read_s, expected):
    timeline = Timeline()
    for t in read_s:
        timeline.add(Reading(t, "", "auto", "breathing", t, 1.0))
    np.testing.assert_array_equal(answers(timeline, np.arange(30.0, 34), hop_s)[0], expected)


@pytest.mark.parametrize(("rate_bpm", "belt_hz"), [(6, 5), (15, 100), (50, 25)])
@holds_for(0.9, seeds=8)
def test_a_noisy_belt_gives_the_true_rate(tmp_path, rate_bpm, belt_hz, seed):
    truth = sim.simulate(sim.Scene(150, [sim.Person(rate_bpm, variability=0.1)], seed=seed)).truth
    t = np.arange(0, 150, 1 / belt_hz)
    noise = np.random.default_rng(seed).normal(0, 0.02, len(t))
    reference = belt(tmp_path, t, 500 + 40 * (truth.waveform(t) + noise))
    seconds = np.arange(30.0, 140)
    error_bpm = reference_rate_bpm(reference, seconds) - truth.rate_bpm(seconds, window_s=30)
    assert abs(error_bpm).max() < 0.4


def test_pauses_and_gaps_in_the_belt_are_no_trials(tmp_path):
    truth = sim.simulate(sim.Scene(200, [sim.Person(15, pauses=[(60, 15)])])).truth
    t = np.r_[0:120:0.1, 150:200:0.1]
    reference = belt(tmp_path, t, truth.waveform(t))
    found_bpm = reference_rate_bpm(reference, np.array([50.0, 70, 90, 140, 190, 230]))
    np.testing.assert_allclose(found_bpm, [15, NONE, 15, NONE, 15, NONE], atol=0.2)


def test_correlation_is_signed_and_never_spans_a_gap():
    t = np.arange(0, 130, 0.1)
    reference = Waveform(t, np.sin(t))
    kept = (t < 40) | (t > 60)
    found = correlations(Waveform(t[kept], (np.sin(t) * np.sign(50 - t))[kept]), reference)
    np.testing.assert_allclose(found, [1, -1, -1])


@pytest.mark.parametrize(
    ("t", "cause"),
    [([], "no samples"), ([0, 2, 1], "steps back after 2"), ([0, 100, 200], "must be in seconds")],
)
def test_a_bad_belt_is_refused(tmp_path, t, cause):
    with pytest.raises(WibreathError, match=cause):
        belt(tmp_path, t, t)
