"""The pages of earlier nights, made from the history when they are asked for."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from functools import partial
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any
from urllib.parse import urlencode

from wibreath.errors import WibreathError
from wibreath.gateway.history.reader import History, open_history
from wibreath.gateway.history.selection import Selection
from wibreath.gateway.payloads import night_payloads
from wibreath.present import html
from wibreath.present.charts import waveform_chart
from wibreath.present.times import TimeFormat, duration, evening
from wibreath.present.trends import trends
from wibreath.present.words import KIND_LABELS, sleeper_name
from wibreath.vitals.counted import counted
from wibreath.vitals.nights import (
    NOT_AN_INDEX,
    Night,
    last_night_of,
    night_of,
    night_span,
    summarize,
)
from wibreath.vitals.sleep_record import Disturbance

Query = dict[str, str]

_WEEKS = {"4": "4 weeks", "13": "3 months", "52": "A year"}
_MARGINS_S = {"20": "Close", "60": "2 min", "300": "10 min"}
_CHART_MARGIN_S = 900
_LONGEST_HOP_S = 3600


class NotFound(WibreathError):
    """The request names something that the history does not have."""


class NightPages:
    def __init__(self, path: Path | None) -> None:
        self._path = path

    def payloads(self, query: Query) -> list[dict[str, Any]]:
        span = _span(query["date"]) if "date" in query else (-math.inf, math.inf)
        with self._history() as history:
            selection = Selection(*span, query.get("sensor"))
            return night_payloads(history.nights(selection, history.has_backlog))

    def page(self, path: str, query: Query) -> str:
        make = {"/nights": _nights_page, "/night": _night_page, "/pause": _pause_page}[path]
        with self._history() as history:
            return _page(*make(history, query))

    def error_page(self, error: WibreathError) -> str:
        return _page("Nights", html.warning(str(error)))

    @contextmanager
    def _history(self) -> Iterator[History]:
        if self._path is None:
            raise NotFound("Earlier nights are kept only with a history: start with --db FILE.")
        if not self._path.exists():
            raise NotFound("No night has been recorded yet.")
        with open_history(self._path) as history:
            yield history


def _nights_page(history: History, query: Query) -> tuple[str, str]:
    nights = history.nights(Selection(), stored_only=history.has_backlog)
    behind = html.warning("Older readings are still being summed up." * history.has_backlog)
    if not nights:
        return "Nights", behind or html.warning("No night has been recorded yet.")
    sources = sorted({night.source for night in nights})
    source = query.get("sensor", max(nights, key=lambda n: (n.night, n.occupied_s)).source)
    if not (nights := [night for night in nights if night.source == source]):
        raise NotFound(f"No sensor is named {source!r}.")
    weeks = _choice(query, "weeks", _WEEKS)
    # Until the morning, the newest night is one that has not been slept yet.
    due = last_night_of(history.newest_unix_s(Selection(source=source)) or 0)
    nights = [night for night in nights if (night.night or "") <= due] or nights
    last = date.fromisoformat(nights[-1].night or "")
    days = (last - timedelta(weeks=int(weeks), days=-1), last)
    address = partial(_address, "nights", sensor=source, weeks=weeks)

    parts = [behind]
    if len(sources) > 1:
        parts.append(_tabs((address(sensor=name), name, name == source) for name in sources))
    for person in sorted({night.person for night in nights}):
        own = [n for n in nights if n.person == person and (n.night or "") >= days[0].isoformat()]
        if not own:
            continue
        latest = own[-1]
        name, opener = (
            sleeper_name(source, person),
            (_night_address(latest), "Open this night", False),
        )
        parts.append(
            html.card(name, evening(latest.night or ""), html.figures(latest), _tabs([opener]))
        )
        spans = _tabs((address(weeks=key), text, key == weeks) for key, text in _WEEKS.items())
        parts.append(html.card("Trends", name, spans, trends(own, days, _night_address)))
    return "Nights", "".join(parts)


def _night_page(history: History, query: Query) -> tuple[str, str]:
    source, night = query.get("sensor", ""), query.get("date", "")
    records = history.records(Selection(*_span(night), source))
    if not records:
        raise NotFound(f"There is no night of {night} for {source!r}.")
    night = date.fromisoformat(night).isoformat()
    every = history.nights(Selection(source=source), stored_only=history.has_backlog)
    earlier = [other for other in every if (other.night or "") < night]
    later = [other for other in every if (other.night or "") > night]
    steps = [(_night_address(other), "← Earlier", False) for other in earlier[-1:]]
    steps.append((_address("night", sensor=source, date=night), evening(night), True))
    steps += [(_night_address(other), "Later →", False) for other in later[:1]]

    parts = [_tabs(steps)]
    for (_, person), record in records.items():
        summary, (first_s, last_s) = summarize(record, source, night, person), record.span
        # The hours of an empty room would squeeze the night into a third of the chart.
        if summary.start_unix_s and summary.end_unix_s and not summary.warning:
            first_s = max(first_s, summary.start_unix_s - _CHART_MARGIN_S)
            last_s = min(last_s, summary.end_unix_s + _CHART_MARGIN_S)
        link = partial(_pause_address, source, person)
        parts.append(html.night_card(summary, record, (first_s, last_s), link=link))
    return evening(night), "".join(parts)


def _pause_page(history: History, query: Query) -> tuple[str, str]:
    source, margin = query.get("sensor", ""), _choice(query, "margin", _MARGINS_S)
    try:
        person, start_s = int(query.get("person", 1)), float(query["start"])
        night = night_of(start_s)
        record = history.records(Selection(*_span(night), source))[source, person]
        ordered = counted(record).disturbances
        index = [event.start_unix_s for event in ordered].index(start_s)
    except (KeyError, ValueError, OverflowError, OSError) as error:
        raise NotFound("There is no such pause.") from error
    event, clock = ordered[index], TimeFormat(dated=True)
    span = (start_s - int(margin), event.span[1] + int(margin))
    waveform = history.waveform(Selection(span[0], span[1] + _LONGEST_HOP_S, source))
    chart = waveform_chart(waveform, ordered, span, clock)
    if not len(waveform.t):
        chart = html.note("No waveform is stored here. It goes when the readings expire.")
    elif person > 1:
        chart += html.note("The waveform is that of the first sleeper.")

    address = partial(_pause_address, source, person)
    steps = [(address(other, margin), "← Earlier", False) for other in ordered[:index][-1:]]
    steps.append((_address("night", sensor=source, date=night), evening(night), False))
    steps += [(address(other, margin), "Later →", False) for other in ordered[index + 1 :][:1]]
    title = f"{KIND_LABELS[event.kind]} at {clock.label(start_s)}"
    facts = f"{duration(event.duration_s)}, {html.remark(event)}"
    subtitle = f"{sleeper_name(source, person)} · {index + 1} of {len(ordered)} · {facts}"
    zooms = _tabs((address(event, key), text, key == margin) for key, text in _MARGINS_S.items())
    return title, _tabs(steps) + html.card(title, subtitle, chart, zooms)


def _span(night: str) -> tuple[float, float]:
    try:
        return night_span(night)
    except (ValueError, OverflowError) as error:
        raise NotFound(f"Expected a date like 2026-03-01, not {night!r}.") from error


def _choice(query: Query, key: str, choices: dict[str, str]) -> str:
    return query[key] if query.get(key) in choices else next(iter(choices))


def _address(page: str, **query: Any) -> str:
    return f"{page}?{urlencode(query)}"


def _night_address(night: Night) -> str:
    return _address("night", sensor=night.source, date=night.night)


def _pause_address(source: str, person: int, event: Disturbance, margin: str = "20") -> str:
    return _address("pause", sensor=source, person=person, start=event.start_unix_s, margin=margin)


def _tabs(links: Iterable[tuple[str, str, bool]]) -> str:
    """Each link is an address, its text, and whether it is the page now shown."""
    return f"<nav>{''.join(html.anchor(*link) for link in links)}</nav>"


def _page(title: str, content: str) -> str:
    template = (files("wibreath.gateway.web") / "nights.html").read_text(encoding="utf-8")
    return Template(template).substitute(title=escape(title), content=content, caution=NOT_AN_INDEX)
