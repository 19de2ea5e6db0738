"""Charts as HTML and SVG that stretch to any width. style.css lays them out and colours them."""

import math
from collections.abc import Callable, Container, Iterable, Sequence
from datetime import date
from html import escape
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Indices
from wibreath.present.times import TimeFormat, evening, week_ticks
from wibreath.present.words import STATE_LABELS
from wibreath.reading import Waveform
from wibreath.vitals.counted import counted
from wibreath.vitals.intervals import Intervals, union
from wibreath.vitals.nights import Night
from wibreath.vitals.sleep_record import Disturbance, SleepRecord, rate_percentiles_bpm

_WIDTH, _HEIGHT = 1000, 100
_MIN_BAR_WIDTH = 2.0
_MAX_RATE_POINTS = 300
_MAX_TICKS = 9
_WAVEFORM_GAP_S = 0.5


def night_chart(
    record: SleepRecord,
    span: tuple[float, float],
    clock: TimeFormat,
    link: Callable[[Disturbance], str] | None,
) -> str:
    """The rate, and under it a strip for each state. `link` gives each event an address."""
    x, found = _Axis(*span), counted(record)
    rows = [_rate_row(found.rates, x)]
    for state, label in STATE_LABELS.items():
        if state == "apnea":
            rows.append(_strip(label, state, _event_bars(found.pauses, x, link)))
            if found.has_review:
                rows.append(_strip("Shallow", state, _event_bars(found.shallow_spells, x, link)))
        else:
            own = found.motion if state == "motion" else record.intervals[state]
            rows.append(_strip(label, state, x.bars(own)))
    if found.has_review:
        rows.append(_strip("In bed", "visible", x.bars(found.occupied)))
        rows.append(_strip("Waking", "motion", x.bars(record.reviewed("restless"))))
    rows.append(_strip("Pauses visible", "visible", x.bars(found.visible)))
    rows += (_strip(name, "link", x.bars(seeing)) for name, seeing in record.links.items())
    return _chart("Rate and state over time", rows, x.labels(clock.ticks(*span, _MAX_TICKS)))


def waveform_chart(
    waveform: Waveform, events: Iterable[Disturbance], span: tuple[float, float], clock: TimeFormat
) -> str:
    x = _Axis(*span)
    shown = (waveform.t >= span[0]) & (waveform.t <= span[1]) & np.isfinite(waveform.value)
    t, value = waveform.t[shown], waveform.value[shown]
    y = _HEIGHT * (0.5 - 0.48 * value / np.abs(value).max(initial=1e-30))
    lines = "".join(_line(x(t[run]), y[run]) for run in _runs(t, _WAVEFORM_GAP_S))
    shades = x.bars(union([event.span for event in events]))
    plot = f'<g class="shade" data-state="apnea">{shades}</g><path class="trace" d="{lines}"/>'
    row = f"<span></span>{_svg('plot', plot)}"
    return _chart("Chest movement", [row], x.labels(clock.ticks(*span, _MAX_TICKS - 2)))


def trend_chart(
    title: str,
    values: Sequence[tuple[Night, float | None]],
    days: tuple[date, date],
    link: Callable[[Night], str],
    doubtful: Container[str | None],
) -> str:
    """A bar for each night. Doubtful ones are marked, so that a low bar is not reassuring."""
    first, last = days
    x = _Axis(first.toordinal() - 0.5, last.toordinal() + 0.5)
    top = 2 * max(math.ceil(max((value or 0 for _, value in values), default=0) / 2), 1)
    bars = []
    for night, value in values:
        day = date.fromisoformat(night.night or "").toordinal()
        left, width = x(day - 0.4), x(day + 0.4) - x(day - 0.4)
        kind = "doubt" if night.night in doubtful else ""
        height = 0.0 if value is None else max(_HEIGHT * value / top, 1.0)
        backdrop = "doubt shade" if value is None and kind else "target"
        hint = f"{evening(night.night or '')}: {'unknown' if value is None else f'{value:.1f}'}"
        bars.append(
            f'<a href="{escape(link(night))}"><title>{hint}</title>'
            f"{_rect(left, width, kind=backdrop)}{_rect(left, width, height, kind)}</a>"
        )
    return _chart(title, [_plot(0, top, "".join(bars))], x.labels(week_ticks(first, last)))


class _Axis:
    def __init__(self, start: float, end: float) -> None:
        self.start, self.end = start, max(end, start + 1)

    def __call__(self, value: Any) -> Any:
        return _WIDTH * (value - self.start) / (self.end - self.start)

    def bars(self, intervals: Intervals) -> str:
        """Widen bars too thin to see, and join those that then touch, which keeps a page small."""
        left, right = self(union(intervals.clip(self.start, self.end))).T
        joined = union(np.column_stack([left, np.maximum(right, left + _MIN_BAR_WIDTH)]))
        return "".join(_rect(left, right - left) for left, right in joined.tolist())

    def labels(self, ticks: Iterable[tuple[float, str]]) -> str:
        placed = ((self(value) / _WIDTH, text) for value, text in ticks)
        return "".join(
            f'<text x="{at:.2%}" y="12">{text}</text>' for at, text in placed if 0.02 < at < 0.96
        )


def _rate_row(rates: NDArray[np.int64], x: _Axis) -> str:
    """The median as a line, in a band from the 5th to the 95th percentile."""
    middle_s = 60.0 * rates[:, 0] + 30
    rates = rates[(middle_s + 30 > x.start) & (middle_s - 30 < x.end)]
    if not len(rates):
        return '<span>Rate</span><p class="note">No rate</p>'
    minutes = math.ceil((x.end - x.start) / 60 / _MAX_RATE_POINTS)
    bins, first = np.unique(rates[:, 0] // minutes, return_index=True)
    low, median, high = np.transpose([rate_percentiles_bpm(p) for p in np.split(rates, first[1:])])
    bottom, top = 2 * math.floor(low.min() / 2 - 0.25), 2 * math.ceil(high.max() / 2 + 0.25)
    low, median, high = (_HEIGHT * (top - bpm) / (top - bottom) for bpm in (low, median, high))
    at = x(60 * minutes * (bins + 0.5)).clip(0, _WIDTH)
    runs = _runs(bins, 1)
    band = "".join(_line(np.r_[at[r], at[r][::-1]], np.r_[low[r], high[r][::-1]]) for r in runs)
    line = "".join(_line(at[run], median[run]) for run in runs)
    return _plot(bottom, top, f'<path class="band" d="{band}"/><path class="trace" d="{line}"/>')


def _event_bars(
    events: Sequence[Disturbance], x: _Axis, link: Callable[[Disturbance], str] | None
) -> str:
    if link is None:
        return x.bars(union([event.span for event in events]))
    return "".join(
        f'<a href="{escape(link(event))}" tabindex="-1">{x.bars(np.array([event.span]))}</a>'
        for event in events
    )


def _runs(t: NDArray[Any], longest_step: float) -> list[Indices]:
    """Indices, split so that no line is drawn across a gap."""
    cuts = 1 + np.flatnonzero(np.diff(t) > longest_step)
    return np.split(np.arange(len(t)), cuts) if len(t) else []


def _line(x: NDArray[Any], y: NDArray[Any]) -> str:
    points = zip(x.tolist(), y.tolist(), strict=True)
    return f"M{'L'.join(f'{across:.1f} {down:.1f}' for across, down in points)}h0"


def _rect(left: float, width: float, height: float = _HEIGHT, kind: str = "") -> str:
    place = f'x="{left:.1f}" y="{_HEIGHT - height:.0f}" width="{width:.1f}" height="{height:.0f}"'
    return f'<rect class="{kind}" {place}/>' if kind else f"<rect {place}/>"


def _svg(kind: str, content: str) -> str:
    box = f'viewBox="0 0 {_WIDTH} {_HEIGHT}" preserveAspectRatio="none"'
    return f'<svg class="{kind}" {box}>{content}</svg>'


def _plot(bottom: int, top: int, content: str) -> str:
    scale = "".join(f"<span>{value}</span>" for value in (top, (top + bottom) // 2, bottom))
    rules = "".join(f"M0 {y}H{_WIDTH}" for y in (0, _HEIGHT // 2, _HEIGHT))
    content = f'<path class="rule" d="{rules}"/>{content}'
    return f'<div class="scale">{scale}</div>{_svg("plot", content)}'


def _strip(label: str, state: str, bars: str) -> str:
    return f"<span>{escape(label)}</span>" + _svg("strip", f'<g data-state="{state}">{bars}</g>')


def _chart(title: str, rows: Iterable[str], labels: str) -> str:
    axis = f'<span></span><svg class="axis">{labels}</svg>'
    return f'<figure class="chart" aria-label="{escape(title)}">{"".join(rows)}{axis}</figure>'
