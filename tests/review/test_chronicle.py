"""From chances to spans, with chances that are written out."""

import pytest

from wibreath.review.chronicle import Chronicle
from wibreath.review.fusion import fuse_hindsight
from wibreath.review.model import Thresholds
from wibreath.review.stretch import Hindsight
from wibreath.vitals.spans import reviewed

THRESHOLDS = Thresholds(arrives=0.75, confirms=0.9, stays=0.3, dip=0.7, stopped=0.6, visible=0.5)
NOBODY = Hindsight(*[0.0] * len(Hindsight._fields))
FAINT = NOBODY._replace(in_bed=0.6)
CALM = NOBODY._replace(in_bed=1.0, visible=1.0)
SHALLOW = CALM._replace(dip=0.9)
PAUSE = SHALLOW._replace(pause=0.8)
WALK = CALM._replace(moving=1.0, visible=0.0)


def told(*runs, rated=()):
    """The spans of each kind as (start, end), after runs of (seconds, chances)."""
    chronicle, spans = Chronicle(THRESHOLDS), {}
    for t in rated:
        chronicle.hear(t + 1, has_a_rate=True)
    chronicle.add(list(enumerate(second for count, second in runs for _ in range(count))))
    chronicle.close()
    for span in reviewed(chronicle.report()):
        spans.setdefault(span.kind, []).append((span.start_s, span.end_s))
    assert chronicle.report() == {}
    return spans


def test_pauses_and_shallow_spells_are_told_apart():
    assert told((30, CALM), (12, PAUSE), (20, CALM), (15, SHALLOW), (10, CALM)) == {
        "in_bed": [(0, 87)],
        "visible": [(0, 87)],
        "pause": [(30, 42)],
        "shallow": [(62, 77)],
    }


@pytest.mark.parametrize(
    "dip", [(7, PAUSE), (30, SHALLOW._replace(dip=0.6)), (20, SHALLOW._replace(restless=0.8))]
)
def test_a_dip_that_is_short_or_doubtful_or_awake_is_no_event(dip):
    assert not {"pause", "shallow"} & told((30, CALM), dip, (30, CALM)).keys()


def test_restless_waking_is_no_time_in_which_an_event_would_show():
    spans = told((30, CALM), (40, CALM._replace(restless=0.8)))
    assert (spans["visible"], spans["restless"]) == ([(0, 30)], [(30, 70)])


def test_a_faint_sleeper_stays_but_does_not_arrive():
    assert told((60, FAINT)) == {"away": [(0, 60)]}
    assert told((10, CALM), (60, FAINT))["in_bed"] == [(0, 70)]


def test_faint_signs_count_back_from_a_proof_and_run_out_without_one():
    assert told((99, NOBODY), (60, FAINT), (10, CALM))["in_bed"] == [(99, 169)]
    assert told((10, CALM), (3600, FAINT))["in_bed"] == [(0, pytest.approx(410, abs=2))]


def test_a_lasting_live_rate_bears_out_a_faint_sleeper_and_makes_none_of_nobody():
    assert told((128, FAINT), rated=range(100))["in_bed"] == [(0, 128)]
    assert told((128, FAINT), rated=range(20)) == {"away": [(0, 128)]}
    assert told((128, NOBODY), rated=range(100)) == {"away": [(0, 128)]}


def test_a_faint_sign_after_a_walk_keeps_nobody_in_bed():
    assert told((100, CALM), (5, WALK), (200, FAINT._replace(in_bed=0.4)))["away"] == [(105, 305)]


def test_calm_minutes_in_a_long_waking_count_a_pause_but_no_shallow_spell():
    awake = CALM._replace(restless=0.9)
    spans = told((300, awake), (20, SHALLOW), (20, CALM), (20, PAUSE), (400, CALM))
    assert (spans["pause"], "shallow" in spans) == ([(340, 360)], False)
    assert 500 < spans["visible"][0][0] < 700


def test_a_sleeper_who_fades_and_shows_again_was_in_bed_but_not_visible():
    spans = told((100, CALM), (200, NOBODY), (50, CALM))
    assert (spans["in_bed"], spans["visible"]) == ([(0, 350)], [(0, 100), (300, 350)])


def test_a_sleeper_who_walks_out_and_in_was_away():
    spans = told((100, CALM), (5, WALK), (200, NOBODY), (5, WALK), (50, CALM))
    assert (spans["away"], spans["movement"]) == ([(105, 305)], [(100, 105), (305, 310)])


def test_stillness_that_never_ends_is_a_pause_unless_someone_walked():
    assert told((100, CALM), (25, PAUSE), (400, NOBODY))["pause"] == [(100, 125)]
    assert "pause" not in told((100, CALM), (5, WALK), (25, PAUSE), (400, NOBODY))
    assert "shallow" not in told((100, CALM), (25, SHALLOW), (400, NOBODY))


def test_seconds_that_were_skipped_get_no_span_and_none_is_told_twice():
    chronicle = Chronicle(THRESHOLDS)
    for seconds in (range(10), range(5, 15), range(40, 50)):
        chronicle.add([(t, CALM) for t in seconds])
    spans = [span for span in reviewed(chronicle.report()) if span.kind in ("in_bed", "away")]
    assert spans == [("in_bed", 0, 15), ("in_bed", 40, 10)]


def test_a_link_that_sees_breaths_rules_out_a_dip_and_a_blind_one_has_no_say():
    assert fuse_hindsight([PAUSE, CALM]).dip == 0
    assert fuse_hindsight([PAUSE, NOBODY]) == pytest.approx(PAUSE, abs=1e-4)
