"""Charts as HTML and SVG that stretch to any width. style.css lays them out and colours them."""

import json
import math
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from html import escape
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Indices
from wibreath.nights.counted import counted
from wibreath.nights.intervals import Intervals, union, without
from wibreath.nights.night import Night
from wibreath.nights.sleep_record import SleepRecord, rate_percentiles_bpm
from wibreath.nights.sleeps import Window
from wibreath.present.times import TimeFormat, duration, evening, week_ticks
from wibreath.reading import Waveform

WAVEFORM_S = 1800  # In a wider view, single breaths would only blur.
_WIDTH, _HEIGHT = 1000, 100
_MARGIN_S = 900
_MIN_BAR_WIDTH = 2.0
_MAX_RATE_POINTS = 300
_MAX_TICKS = 8
_WAVEFORM_GAP_S = 0.5


def night_view(night: Night, record: SleepRecord) -> Window:
    """The hours of an empty room would squeeze the night into a third of the chart."""
    first_s, last_s = record.span
    if night.start_unix_s is None or night.end_unix_s is None or night.warning:
        return first_s, last_s
    return max(first_s, night.start_unix_s - _MARGIN_S), min(last_s, night.end_unix_s + _MARGIN_S)


def night_chart(
    record: SleepRecord, span: Window, clock: TimeFormat, chest: Waveform | str | None = None
) -> str:
    """The rate, the `chest` or a note in its place, and a strip for each thing that is counted."""
    x, found = _Axis(*span), counted(record)
    pauses, shallow = (
        _marked(state, x.bars(union([event.span for event in events])))
        for state, events in (("apnea", found.pauses), ("shallow", found.shallow_spells))
    )
    shades = f'<g class="shade">{pauses}{shallow}</g>'
    rows = [_rate_row(found.rates, x, shades)]
    if chest is not None:
        rows.append(f"<span>Chest</span>{_chest_plot(chest, x, shades)}")
    heard = without(record.covered, record.intervals["no_data"])
    strips = {
        "Pause": pauses,
        "Shallow": shallow if found.has_review else None,
        "Moving": _marked("motion", x.bars(found.motion)),
        "Waking": _marked("motion", x.bars(record.reviewed("restless")))
        if found.has_review
        else None,
        "In bed": _marked("visible", x.bars(found.occupied)),
        "Clear": _marked("visible", x.bars(found.visible)),
        "No data": _marked("no_data", x.bars(without(union(record.span), heard))),
    }
    rows += (_strip(label, bars) for label, bars in strips.items() if bars is not None)
    rows += (_strip(name, _marked("link", x.bars(own))) for name, own in record.links.items())
    shown = f"{clock.label(span[0])} to {clock.label(span[1])}, {duration(span[1] - span[0])}"
    caption = f"<figcaption><span>Breaths a minute</span> <span>{shown}</span></figcaption>"
    labels = x.labels(clock.ticks(*span, _MAX_TICKS))
    return _chart("The night over time", [caption, *rows], labels, span)


def trend_chart(
    title: str,
    values: Sequence[tuple[Night, float | None]],
    days: tuple[date, date],
    link: Callable[[Night], str],
    from_zero: bool,
) -> str:
    """A bar for each night, or a dot if the scale does not start at zero.

    Doubtful nights are coloured, so that a low bar is not reassuring. One without a value gets only
    a mark under the axis, where it cannot be read as one.
    """
    first, last = days
    x = _Axis(first.toordinal() - 0.5, last.toordinal() + 0.5)
    known = [value for _, value in values if value is not None] or [0.0]
    bottom = 0 if from_zero else max(math.floor(min(known) - 0.25), 0)
    top = bottom + 2 * max(math.ceil((max(known) - bottom) / 2), 1)
    marks = []
    for night, value in values:
        day = date.fromisoformat(night.night or "").toordinal()
        left, width = x(day - 0.4), x(day + 0.4) - x(day - 0.4)
        kind = "doubt" if night.warning else ""
        height = 0.0 if value is None else _HEIGHT * (value - bottom) / (top - bottom)
        if value is None:
            mark = f'<path class="dot unjudged" d="M{x(day):.1f} {_HEIGHT + 7}h0"/>'
        elif from_zero:
            mark = _rect(left, width, max(height, 1.0), kind)
        else:
            mark = f'<path class="dot {kind}" d="M{x(day):.1f} {_HEIGHT - height:.1f}h0"/>'
        hint = f"{evening(night.night or '')}: {'not judged' if value is None else f'{value:.1f}'}"
        marks.append(
            f'<a href="{escape(link(night))}"><title>{hint}</title>'
            f"{_rect(left, width, kind='target')}{mark}</a>"
        )
    rows = [_plot(bottom, top, "".join(marks))]
    return _chart(title, rows, x.labels(week_ticks(first, last)), (x.start, x.end))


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
            f'<text x="{at:.2%}" y="12">{text}</text>' for at, text in placed if 0.02 < at < 0.94
        )


def _rate_row(rates: NDArray[np.int64], x: _Axis, shades: str) -> str:
    """The median as a line, in a band from the 5th to the 95th percentile."""
    middle_s = 60.0 * rates[:, 0] + 30
    rates = rates[(middle_s + 60 > x.start) & (middle_s - 60 < x.end)]
    if not len(rates):
        return '<span></span><p class="plot">No rate is known here.</p>'
    minutes = math.ceil((x.end - x.start) / 60 / _MAX_RATE_POINTS)
    bins, first = np.unique(rates[:, 0] // minutes, return_index=True)
    low, median, high = np.transpose([rate_percentiles_bpm(p) for p in np.split(rates, first[1:])])
    bottom, top = 2 * math.floor(low.min() / 2 - 0.25), 2 * math.ceil(high.max() / 2 + 0.25)
    low, median, high = (_HEIGHT * (top - bpm) / (top - bottom) for bpm in (low, median, high))
    at = x(60 * minutes * (bins + 0.5))
    runs = _runs(bins, 1)
    band = "".join(_line(np.r_[at[r], at[r][::-1]], np.r_[low[r], high[r][::-1]]) for r in runs)
    line = "".join(_line(at[run], median[run]) for run in runs)
    paths = f'<path class="band" d="{band}"/><path class="trace" d="{line}"/>'
    return _plot(bottom, top, shades + paths)


def _chest_plot(chest: Waveform | str, x: _Axis, shades: str) -> str:
    if isinstance(chest, str):
        return f'<p class="plot chest">{escape(chest)}</p>'
    shown = (chest.t >= x.start) & (chest.t <= x.end) & np.isfinite(chest.value)
    if not shown.any():
        return _chest_plot("No waveform is stored here.", x, shades)
    t, value = chest.t[shown], chest.value[shown]
    # Samples beyond the view count too, or the noise of a pause would be drawn as large as breaths.
    # The percentile keeps one turn in bed from flattening them.
    swing = 1.2 * np.percentile(np.abs(chest.value[np.isfinite(chest.value)]), 97) or 1
    across, down = x(t), _HEIGHT * (0.5 - 0.48 * (value / swing).clip(-1, 1))
    lines = (_line(*_thinned(across[run], down[run])) for run in _runs(t, _WAVEFORM_GAP_S))
    return _svg("plot chest", f'{shades}<path class="trace" d="{"".join(lines)}"/>')


def _thinned(x: NDArray[Any], y: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Of many points in one unit of width, only the highest and the lowest show."""
    columns, first = np.unique(x.astype(int), return_index=True)
    if len(x) <= 4 * len(columns):
        return x, y
    extremes = np.column_stack([np.minimum.reduceat(y, first), np.maximum.reduceat(y, first)])
    return columns.repeat(2), extremes.ravel()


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


def _marked(state: str, bars: str) -> str:
    return f'<g data-state="{state}">{bars}</g>'


def _strip(label: str, bars: str) -> str:
    return f'<span title="{escape(label)}">{escape(label)}</span>{_svg("strip", bars)}'


def _chart(title: str, rows: Iterable[str], labels: str, span: Window) -> str:
    axis = f'<span></span><svg class="axis">{labels}</svg>'
    facts = f'aria-label="{escape(title)}" data-span="{json.dumps(span)}"'
    return f'<figure class="chart" {facts}>{"".join(rows)}{axis}</figure>'
