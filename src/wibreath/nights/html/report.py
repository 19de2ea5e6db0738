"""Nights of the history as one self-contained HTML file."""

from collections.abc import Sequence
from html import escape

import numpy as np

from wibreath import __version__
from wibreath.nights.history.reader import History
from wibreath.nights.history.selection import Selection
from wibreath.nights.html.cards import details, night_card
from wibreath.nights.html.charts import night_chart, night_view
from wibreath.nights.html.markup import style
from wibreath.nights.night import Night
from wibreath.nights.sleep_record import SleepRecord
from wibreath.nights.words import NOT_AN_INDEX
from wibreath.present.times import TimeFormat, duration
from wibreath.text_files import filled_in
from wibreath.vitals.timeline import BiomarkerLog

SIGNATURE = b'<meta name="generator" content="wibreath'
_STRETCH_S = (20.0, 60.0)
_SAMPLED_STRETCHES = 12


def render(title: str, history: History, nights: Sequence[Night]) -> str:
    clock, cards, ends_s = TimeFormat(dated=nights[0].night is not None), [], list[float]()
    for night in (part for whole in nights for part in whole.parts):
        record = history.record_of(night)
        first_s, last_s = record.span
        # Only the first sleeper has a waveform.
        biomarkers = _biomarkers(history, night.source, record) if night.person == 1 else None
        subtitle = f"{duration(last_s - first_s)}, method {', '.join(sorted(record.methods))}"
        chart = night_chart(record, night_view(night, record), clock)
        cards.append(night_card(night, subtitle, chart, details(night, record, biomarkers)))
        ends_s += first_s, last_s
    return filled_in(
        __package__,
        "report.html",
        title=escape(title),
        period=escape(clock.period(min(ends_s), max(ends_s))),
        style=style(),
        sensors="\n".join(cards),
        version=__version__,
        caution=NOT_AN_INDEX,
    )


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
