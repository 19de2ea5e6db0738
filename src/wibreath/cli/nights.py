"""`wibreath nights`."""

import json
from pathlib import Path
from typing import Any

import click

from wibreath.cli.history_input import HistoryInput, history_options
from wibreath.cli.options import OUTPUT_FILE
from wibreath.cli.output_file import output_file
from wibreath.errors import WibreathError
from wibreath.nights.history.days import NightKey
from wibreath.nights.history.file import bring_up_to_date
from wibreath.nights.history.reader import History
from wibreath.nights.night import Night
from wibreath.nights.payloads import iso_time, night_payload, night_payloads
from wibreath.nights.sleep_record import Disturbance
from wibreath.nights.spreadsheets import write_events_csv, write_nights_csv
from wibreath.nights.terminal import event_lines, night_lines


@click.command("nights")
@click.option("--events", is_flag=True, help="List each pause and shallow spell instead.")
@click.option("--json", "as_json", is_flag=True, help="Print each as a line of JSON.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.  [default: if the output is *.csv]")
@click.option("-o", "--output", type=OUTPUT_FILE, default="-", help="[default: stdout]")
@click.option(
    "--store",
    is_flag=True,
    help="First upgrade or mend the history and store its nights, as a gateway does by itself.",
)
@history_options
def command(
    given: HistoryInput, events: bool, as_json: bool, as_csv: bool, output: Path, store: bool
) -> None:
    """Sum up each night of each sensor.

    FILE is a history database, or a recording, which is one night. Pauses or disturbances an hour
    is not an apnea-hypopnea index.
    """
    if as_json and as_csv:
        raise WibreathError("give either --json or --csv")
    if store:
        _store(given)
    as_csv = as_csv or output.suffix.lower() == ".csv"
    with output_file(output, given.file) as file, given.open() as history:
        if given.is_history and history.has_backlog:
            click.echo(
                "Not all nights are stored yet; --store makes the next time quick.", err=True
            )
        nights = given.nights(history)
        if events:
            found = _events(given, history, nights)
            payloads = [_event_payload(given, *event) for event in found]
            if as_json:
                file.writelines(f"{json.dumps(payload)}\n" for payload in payloads)
            elif as_csv:
                write_events_csv(payloads, file)
            else:
                print(*event_lines(found, given.dated), sep="\n", file=file)
            _warn_of_missing_events(nights)
        elif as_json:
            file.writelines(f"{json.dumps(payload)}\n" for payload in night_payloads(nights))
        elif as_csv:
            write_nights_csv([night_payload(night) for night in nights], file)
        else:
            print(*night_lines(nights, _last_of(nights, given, history)), sep="\n", file=file)


def _store(given: HistoryInput) -> None:
    if not given.is_history:
        raise WibreathError(f"{given.file}: --store is for a history, not a recording")
    if notice := bring_up_to_date(given.file, given.is_damaged):
        click.echo(f"{given.file}: {notice}", err=True)
    given.is_damaged = False


def _last_of(nights: list[Night], given: HistoryInput, history: History) -> list[Night]:
    """Last night, and not the evening that has just begun. Else the last that was selected."""
    if not given.is_history:
        return nights
    latest = history.latest_nights(given.selection.source, stored_only=history.has_backlog)
    dates = {night.night for night in latest} & {night.night for night in nights}
    return [night for night in nights if night.night in (dates or {nights[-1].night})]


def _events(
    given: HistoryInput, history: History, nights: list[Night]
) -> list[tuple[NightKey, Disturbance]]:
    """After noon, an event may still belong to the night before."""
    ends_s = {(n.night, n.source, n.person): n.whole_window[1] for n in nights}
    return [
        (key.after(-1) if event.start_unix_s < ends_s.get(key.after(-1), 0) else key, event)
        for key, event in history.reviewed_events(given.time(history))
    ]


def _event_payload(given: HistoryInput, key: NightKey, event: Disturbance) -> dict[str, Any]:
    payload = {
        "source": key.source,
        "person": key.person,
        "kind": event.kind,
        "start": iso_time(event.start_unix_s) if given.dated else None,
        "start_unix_s": event.start_unix_s,
        "duration_s": round(event.duration_s, 1),
    }
    if not given.is_history:
        payload["start_s"] = round(event.start_unix_s - given.start_unix_s(key.source), 1)
    return payload


def _warn_of_missing_events(nights: list[Night]) -> None:
    """A short list must not pass for a calm night."""
    if doubtful := sum(bool(night.warning) or night.disturbances is None for night in nights):
        which = "The night was" if len(nights) == 1 else f"{doubtful} of {len(nights)} nights were"
        click.echo(f"{which} not fully reviewed or judged, so events may be missing.", err=True)
