"""Readings and their summary as text for people."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from wibreath.reading import Reading, people
from wibreath.vitals.spans import is_closing
from wibreath.vitals.timeline import BiomarkerLog, Timeline

_LINE_EVERY_S = 10
_MOST_EVENTS = 10
_PARTNER_SHARE = 0.3
_BIOMARKERS = {
    "ie_ratio": "I:E ratio",
    "tidal_variability": "depth variability",
    "approximate_entropy": "approximate entropy",
}


class Summary:
    """Collects one link's readings."""

    def __init__(self, keep_waveform: bool = False) -> None:
        self.timeline = Timeline(keep_waveform)
        self._biomarkers = BiomarkerLog()
        self._latest: Reading | None = None
        self._people = defaultdict[int, Timeline](Timeline)
        self._visible = self._with_partner = 0

    def is_news(self, reading: Reading) -> bool:
        """A person wants each change of state, and a rate now and then."""
        if self._latest is None or reading.state != self._latest.state:
            return True
        due = reading.t // _LINE_EVERY_S > self._latest.t // _LINE_EVERY_S
        return due and reading.rate_bpm is not None

    def add(self, reading: Reading) -> None:
        details, closing = reading.details, is_closing(reading)
        self.timeline.add(reading)
        for number, own in enumerate(people(details), 1):
            fields = {"state": own["state"], "rate_bpm": own["rate_bpm"]}
            self._people[number].add(replace(reading, **fields, details=own | {"closing": closing}))
        if closing:
            return
        self._biomarkers.add(reading)
        self._latest = reading
        self._visible += details.get("pauses_visible", False)
        self._with_partner += details.get("second_person", False)

    def lines(self) -> Iterator[str]:
        timeline = self.timeline
        yield f"rate     {_rate(timeline)}"
        if shares := self.timeline.state_shares():
            yield "states   " + ", ".join(f"{state} {share:.0%}" for state, share in shares.items())
        if occupied := timeline.occupied.sum():
            yield (
                f"occupied {occupied / len(timeline.states):.0%}; "
                f"a pause would have shown in {min(self._visible / occupied, 1):.0%} of that time"
            )
        if timeline.pauses_s:
            yield f"pauses   {_listed(timeline.pauses_s)}"
        if timeline.spans and not self._people:
            yield f"review   {_review(timeline)}"
        for number, own in self._people.items():
            yield f"person {number} {_rate(own)}; pauses: {_listed(own.pauses_s)}"
            if own.spans:
                yield f"  review {_review(own)}"
        if self._with_partner > _PARTNER_SHARE * occupied:
            yield "people   a second person seems to be there; --people 2 follows both"
        found = self._biomarkers.medians()
        known = [f"{name} {found[key]:.2f}" for key, name in _BIOMARKERS.items() if key in found]
        if known:
            yield f"breaths  {', '.join(known)}"


def _rate(timeline: Timeline) -> str:
    if len(rates_bpm := np.sort(timeline.rate_bpm[np.isfinite(timeline.rate_bpm)])):
        # NumPy's percentiles load its masked arrays, which takes longer than the analysis.
        ranks = np.multiply((0.05, 0.5, 0.95), len(rates_bpm) - 1)
        low, median, high = np.interp(ranks, np.arange(len(rates_bpm)), rates_bpm)
        return f"{median:.1f} bpm (median; mostly from {low:.1f} to {high:.1f})"
    states = set(timeline.states)
    if states <= {"warming_up"}:
        return "none: the recording is too short"
    if states <= {"warming_up", "no_data"}:
        return "none: the packets are too few, or frozen"
    return "none: no breathing detected"


def _review(timeline: Timeline) -> str:
    in_bed_s, visible_s = (sum(timeline.reviewed_s(k).values()) for k in ("in_bed", "visible"))
    if not in_bed_s:
        return "nobody in bed"
    return (
        f"in bed {in_bed_s:.0f} s, and an event would have shown for {visible_s:.0f} s; "
        f"pauses: {_listed(timeline.reviewed_s('pause'))}; "
        f"shallow: {_listed(timeline.reviewed_s('shallow'))}"
    )


def _listed(lengths_s: dict[float, float]) -> str:
    events = [f"{long:.0f} s at {start:.0f} s" for start, long in lengths_s.items()]
    more = f", and {len(events) - _MOST_EVENTS} more" if len(events) > _MOST_EVENTS else ""
    return ", ".join(events[:_MOST_EVENTS]) + more or "none"


def people_line(details: dict[str, Any]) -> str:
    return ", ".join(
        f"person {number}: " + (f"{own['rate_bpm']:.1f} bpm" if own["rate_bpm"] else own["state"])
        for number, own in enumerate(people(details), 1)
    )


def reading_line(reading: Reading) -> str:
    line = f"{reading.t:8.1f} s  {reading.state:<10}"
    if reading.rate_bpm is not None:
        line += f"  {reading.rate_bpm:5.1f} bpm  confidence {reading.confidence:.2f}"
    return f"{line}  {people_line(reading.details)}".rstrip()
