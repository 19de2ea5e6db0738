"""The pages of earlier nights, made from the history when they are asked for."""

import io
import json
import re
from collections.abc import Collection, Iterable
from datetime import date, timedelta
from functools import partial
from html import escape
from typing import Any
from urllib.parse import urlencode

from wibreath.errors import WibreathError
from wibreath.nights.answer import answer
from wibreath.nights.counted import counted
from wibreath.nights.edf import edf_bytes
from wibreath.nights.history.reader import History
from wibreath.nights.history.selection import Selection
from wibreath.nights.html.cards import details, night_card
from wibreath.nights.html.charts import WAVEFORM_S, night_chart, night_view
from wibreath.nights.html.markup import anchor, card, note, warning
from wibreath.nights.html.report import render
from wibreath.nights.html.trends import trends
from wibreath.nights.night import Night, window_of
from wibreath.nights.payloads import night_payloads
from wibreath.nights.sleep_record import Disturbance, SleepRecord
from wibreath.nights.sleeps import Window, night_of
from wibreath.nights.spreadsheets import write_csv
from wibreath.nights.words import KIND_LABELS, bedtime, sleeper_name
from wibreath.present.times import TimeFormat, duration, evening
from wibreath.reading import Waveform
from wibreath.text_files import filled_in

Query = dict[str, str]

_FORMATS = {"html": "Report", "csv": "CSV", "edf": "EDF+"}
_WEEKS = {"4": "4 weeks", "13": "3 months", "52": "A year"}
_EVENT_MARGINS_S = ("30", "20", "60", "300")
_SCALE_S = 90  # The breaths this far around a view set its scale.


class NotFound(WibreathError):
    """The request names something that the history does not have."""


def payloads(history: History, query: Query) -> list[dict[str, Any]]:
    source = query.get("sensor")
    selection = _of_night(query["date"], source) if "date" in query else Selection(source=source)
    return night_payloads(history.nights(selection, history.has_backlog))


def chart_view(history: History, query: Query) -> str:
    """One view of a night's chart, for chart.js."""
    try:
        night = _by_person(_find(history, query))[int(query.get("person", 1))]
        view = float(query["since"]), float(query["until"])
    except (KeyError, ValueError) as error:
        raise NotFound("There is no such chart.") from error
    if not night.window[0] - 1 <= view[0] < view[1] <= night.window[1] + 1:
        raise NotFound("That time is not in the night.")
    return _chart(history, night, history.record_of(night), view)


def download(history: History, query: Query) -> tuple[str, str, bytes]:
    """A night just as `report` or `export` writes it: the file's name, media type and content."""
    if (ending := query.get("format", "")) not in _FORMATS:
        raise NotFound(f"The formats are {', '.join(_FORMATS)}.")
    night, *_ = nights = _find(history, query)
    sensor = re.sub(r"[^A-Za-z0-9]+", "-", night.source).strip("-")[:60] or "night"
    name = f"{sensor}-{night.night}{'-nap' * night.is_nap}.{ending}"
    time = Selection(*window_of(nights), night.source)
    if ending == "html":
        return name, "text/html", render(night.source, history, nights).encode(errors="replace")
    if ending == "edf":
        data = edf_bytes(history, history.records(time), dated=True)
        return name, "application/octet-stream", data
    with io.TextIOWrapper(rows := io.BytesIO(), "utf-8", newline="", write_through=True) as file:
        write_csv(history.rows("readings", time), file)
        return name, "text/csv", rows.getvalue()


def _nights_page(history: History, query: Query) -> tuple[str, str]:
    nights = history.nights(Selection(), stored_only=history.has_backlog)
    behind = warning("Older readings are still being summed up." * history.has_backlog)
    if not nights:
        return "Nights", behind or warning("No night has been recorded yet.")
    sources = sorted({night.source for night in nights})
    # A room sees more than any of its links.
    latest = history.latest_nights(stored_only=history.has_backlog) or nights[-1:]
    source = query.get("sensor", max(latest, key=lambda n: (bool(n.links), n.occupied_s)).source)
    if not (nights := [night for night in nights if night.source == source]):
        raise NotFound(f"No sensor is named {source!r}.")
    weeks = _choice(query, "weeks", _WEEKS)
    latest = history.latest_nights(source, history.has_backlog) or nights[-1:]
    last = date.fromisoformat(latest[0].night or "")
    days = (last - timedelta(weeks=int(weeks), days=-1), last)
    nights = [night for night in nights if str(days[0]) <= (night.night or "") <= str(last)]
    address = partial(_address, "nights", sensor=source, weeks=weeks)

    parts = [behind]
    if len(sources) > 1:
        parts.append(_tabs((address(sensor=name), name, name == source) for name in sources))
    parts += (_card(history, night, is_brief=True) for night in latest)
    spans = _tabs((address(weeks=key), text, key == weeks) for key, text in _WEEKS.items())
    for person in sorted({night.person for night in nights}):
        charts = trends([n for n in nights if n.person == person], days, _night_address)
        parts.append(card("Trends", sleeper_name(source, person), spans, charts))
    return "Nights", "".join(parts)


def _night_page(history: History, query: Query) -> tuple[str, str]:
    nights = _find(history, query)
    source, night = nights[0].source, nights[0].night or ""
    every = history.nights(Selection(source=source), stored_only=history.has_backlog)
    earlier = [other for other in every if (other.night or "") < night]
    later = [other for other in every if (other.night or "") > night]
    steps = [(_night_address(other), "← Earlier", False) for other in earlier[-1:]]
    steps.append((_address("night", sensor=source, date=night), evening(night), True))
    steps += [(_night_address(other), "Later →", False) for other in later[:1]]
    return evening(night), _tabs(steps) + "".join(_card(history, own) for own in nights)


def _pause_page(history: History, query: Query) -> tuple[str, str]:
    """The event's night, with its chart zoomed in."""
    try:
        person, start_s = int(query.get("person", 1)), float(query["start"])
        night_of(start_s)  # For its errors.
        whole = _by_person(history.nights(Selection(start_s, start_s + 0.01, query["sensor"])))
        (night,) = (it for it in whole[person].parts if it.window[0] <= start_s < it.window[1])
        events = counted(history.record_of(night)).disturbances
        event = {event.start_unix_s: event for event in events}[start_s]
    except (KeyError, ValueError, OverflowError, OSError) as error:
        raise NotFound("There is no such pause.") from error
    margin_s = int(_choice(query, "margin", _EVENT_MARGINS_S))
    title = f"{KIND_LABELS[event.kind]} at {TimeFormat(dated=True).label(start_s)}"
    back = _tabs([(_night_address(night), evening(night.night or ""), False)])
    facts = note(f"{title}, for {duration(event.duration_s)}")
    view = start_s - margin_s, event.span[1] + margin_s
    return title, back + _card(history, night, view, facts)


# Each gives its title and its content.
PAGES = {"/nights": _nights_page, "/night": _night_page, "/pause": _pause_page}


def _card(
    history: History,
    night: Night,
    view: Window | None = None,
    caption: str = "",
    is_brief: bool = False,
) -> str:
    """The answer, the chart, the figures and the downloads. Then the details, or a link to them."""
    record = history.record_of(night)
    whole, events = night_view(night, record), counted(record).disturbances
    if is_brief:
        text = f"All {len(events)} events, and the details" if len(events) > 1 else "The details"
        rest = _tabs([(_night_address(night), text, False)])
    else:
        rest = details(night, record, link=partial(_pause_address, night))
    if view:
        view = max(view[0], night.window[0]), min(view[1], night.window[1])
    chart = filled_in(
        __package__,
        "night_chart.html",
        address=escape(_address("chart", **_names(night), person=night.person)),
        whole=json.dumps(whole),
        limits=json.dumps(record.span),
        events=json.dumps([event.span for event in events]),
        chart=_chart(history, night, record, view or whole),
    )
    downloads = "".join(
        anchor(_address("download", **_names(night), format=ending), label)
        for ending, label in _FORMATS.items()
    )
    naps = "".join(
        f"<p>{anchor(_night_address(nap), f'Nap, {bedtime(nap)}')}</p>{note(answer(nap))}"
        for nap in night.naps
    )
    return night_card(
        night,
        evening(night.night or ""),
        caption + chart,
        naps and f"<div>{naps}</div>",
        f'<nav class="downloads"><span>Download</span>{downloads}</nav>',
        rest,
    )


def _chart(history: History, night: Night, record: SleepRecord, view: Window) -> str:
    chest: Waveform | str = "Zoom in, or tap an event, to see each breath."
    if view[1] - view[0] <= WAVEFORM_S:
        chest = history.waveform(Selection(view[0] - _SCALE_S, view[1] + _SCALE_S, night.source))
    if night.person > 1:
        chest = "Only the first sleeper's breaths are kept."
    return night_chart(record, view, TimeFormat(dated=True), chest)


def _find(history: History, query: Query) -> list[Night]:
    """Each sleeper's night of a date, or the nap that `nap` names by the start of its time."""
    source, night = query.get("sensor", ""), query.get("date", "")
    nights = history.nights(_of_night(night, source))
    if "nap" in query:
        nights = [nap for own in nights for nap in own.naps if _names(nap)["nap"] == query["nap"]]
    if not nights:
        raise NotFound(f"There is no night of {night} for {source!r}.")
    return nights


def _by_person(nights: Iterable[Night]) -> dict[int, Night]:
    return {night.person: night for night in nights}


def _of_night(night: str, source: str | None) -> Selection:
    try:
        return Selection.of_night(date.fromisoformat(night).isoformat(), source)
    except (ValueError, OverflowError) as error:
        raise NotFound(f"Expected a date like 2026-03-01, not {night!r}.") from error


def _choice(query: Query, key: str, choices: Collection[str]) -> str:
    return query[key] if query.get(key) in choices else next(iter(choices))


def _address(page: str, **query: Any) -> str:
    return f"{page}?{urlencode(query)}"


def _names(night: Night) -> Query:
    nap = {"nap": f"{night.window[0]:.0f}"} if night.is_nap else {}
    return {"sensor": night.source, "date": night.night or "", **nap}


def _night_address(night: Night) -> str:
    return _address("night", **_names(night))


def _pause_address(night: Night, event: Disturbance) -> str:
    return _address("pause", sensor=night.source, person=night.person, start=event.start_unix_s)


def _tabs(links: Iterable[tuple[str, str, bool]]) -> str:
    """Each link is an address, its text, and whether it is the page now shown."""
    return f"<nav>{''.join(anchor(*link) for link in links)}</nav>"
