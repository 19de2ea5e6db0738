"""Nights of the history as one self-contained HTML file."""

from collections.abc import Sequence

import numpy as np

from wibreath.nights.history.reader import History
from wibreath.nights.history.selection import Selection
from wibreath.nights.html import night as html
from wibreath.nights.night import Night
from wibreath.nights.sleep_record import SleepRecord
from wibreath.present.times import TimeFormat
from wibreath.vitals.timeline import BiomarkerLog

_STRETCH_S = (20.0, 60.0)
_SAMPLED_STRETCHES = 12


def render(title: str, history: History, nights: Sequence[Night]) -> str:
    cards, spans = [], list[float]()
    for night in (part for whole in nights for part in (whole, *whole.naps)):
        record = history.record_of(night)
        # Only the first sleeper has a waveform.
        biomarkers = _biomarkers(history, night.source, record) if night.person == 1 else None
        cards.append(html.report_card(night, record, biomarkers))
        spans += record.span
    clock = TimeFormat(dated=nights[0].night is not None)
    return html.report(title, clock.period(min(spans), max(spans)), cards)


def _biomarkers(history: History, source: str, record: SleepRecord) -> dict[str, float]:
    """From stretches spread evenly over the night. Measuring them all would take seconds."""
    shortest_s, longest_s = _STRETCH_S
    stretches = [
        (start_s, min(start_s + longest_s, last_s))
        for first_s, last_s in record.intervals["rated"].tolist()
        for start_s in np.arange(first_s, last_s - shortest_s, longest_s).tolist()
    ]
    log = BiomarkerLog()
    for start_s, end_s in stretches[:: len(stretches) // _SAMPLED_STRETCHES + 1]:
        for update in history.updates(Selection(start_s + 0.5, end_s + 0.5, source)):
            log.add(update.reading)
        log.end_stretch()
    return log.medians()
