import json

import numpy as np
import pytest

from wibreath import WibreathError, sim
from wibreath.evaluation.pauses import (
    TruePause,
    count_pauses,
    count_reviewed,
    find_pauses,
    find_shallow_spells,
    read_pauses,
)
from wibreath.reading import Waveform
from wibreath.vitals.spans import Span


def test_flags_are_counted_against_clear_and_arguable_pauses():
    true = [(20, 40, True), (100, 120, True), (200, 209, False), (300, 320, True), (590, 598, True)]
    flagged_s = {21.0: 18, 101.0: 18, 199.5: 10, 400.0: 15}
    assert count_pauses([TruePause(*pause) for pause in true], flagged_s, 600) == (2, 1, 4, 1)


def test_a_belt_shows_clear_and_arguable_pauses():
    t = np.arange(0, 400, 0.1)
    depth = np.select([abs(t - 100) < 10, abs(t - 250) < 10, abs(t - 330) < 2], [0.05, 0.3, 0], 1)
    found = find_pauses(Waveform(t, depth * np.sin(2 * t)))
    assert [pause.clear for pause in found] == [True, False, False]
    expected = [(90, 110), (90, 110), (240, 260)]
    np.testing.assert_allclose([pause[:2] for pause in found], expected, atol=1)


def test_a_belt_shows_shallow_spells_apart_from_its_pauses():
    t = np.arange(0, 500, 0.1)
    depth = np.select([abs(t - middle_s) < 10 for middle_s in (100, 250, 400)], [0, 0.45, 0.6], 1)
    belt = Waveform(t, depth * np.sin(2 * t))
    found = find_shallow_spells(belt, find_pauses(belt))
    assert [spell.clear for spell in found] == [True, False, False]
    expected = [(240, 260), (240, 260), (390, 410)]
    np.testing.assert_allclose([spell[:2] for spell in found], expected, atol=1.5)


def test_the_reviews_events_are_counted_by_kind():
    pauses = [TruePause(start_s, start_s + 20, True) for start_s in (100, 200)]
    shallow = [TruePause(start_s, start_s + 20, True) for start_s in (300, 400, 500)]
    starts_s = {"pause": (101, 300), "shallow": (200, 423, 700), "in_bed": (500,)}
    spans = [Span(kind, start_s, 15) for kind, own in starts_s.items() for start_s in own]
    counts = count_reviewed(pauses, shallow, spans, 900)
    assert counts == {"pause": (2, 1, 2, 1), "shallow": (3, 2, 3, 1)}


@pytest.mark.parametrize("row", ["9,3,", "3,,", "3,9,perhaps"])
def test_a_bad_pause_is_refused_with_its_line(tmp_path, row):
    (tmp_path / "pauses.csv").write_text(f"start_s,end_s,clear\n{row}\n")
    with pytest.raises(WibreathError, match=r"pauses\.csv, line 2"):
        read_pauses(tmp_path / "pauses.csv")


@pytest.mark.parametrize(
    "labels", ["pauses\nnight.npz,still,p.csv", "reference\nnight.npz,still,r.csv"]
)
def test_evaluate_scores_pauses_and_occupancy(cli, tmp_path, labels):
    person = sim.Person(strength_db=-12, pauses=[(70, 20), (120, 20)])
    night = sim.simulate(sim.Scene(170, [person], packet_rate_hz=20))
    sim.write_npz(tmp_path / "night.npz", night)
    sim.write_truth(tmp_path / "r.csv", night)
    (tmp_path / "p.csv").write_text("start_s,end_s\n70,90\n120,140\n")
    (tmp_path / "manifest.csv").write_text(f"path,truth,{labels}\n")
    figures = json.loads(cli("evaluate", tmp_path / "manifest.csv", "--json").stdout)
    assert [figures[key] for key in ("pauses", "pauses_found", "flags", "false_flags")] == [
        2,
        1,
        2,
        0,
    ]
    assert figures["occupied"]["still"] == 1
    assert figures["still"] == pytest.approx(1 - 22 / 141, abs=0.04)
    assert "occupied if breathing" in cli("evaluate", tmp_path / "manifest.csv").stdout
