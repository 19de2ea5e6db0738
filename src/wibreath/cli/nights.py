"""`wibreath nights`."""

import json
from pathlib import Path
from typing import Any, TextIO

import click

from wibreath.cli.history_input import HistoryInput, history_options
from wibreath.cli.options import OUTPUT_FILE
from wibreath.cli.output_file import output_file
from wibreath.errors import WibreathError
from wibreath.gateway.export import write_events_csv, write_nights_csv
from wibreath.gateway.history.file import editing
from wibreath.gateway.history.nights import NightKey, sum_up
from wibreath.gateway.history.reader import History
from wibreath.gateway.payloads import disturbance_payload, night_payload, night_payloads
from wibreath.present.night_table import event_lines, night_lines
from wibreath.vitals.nights import Night, night_of, summarize
from wibreath.vitals.sleep_record import Disturbance


@click.command("nights")
@click.option("--events", is_flag=True, help="List each pause and shallow spell instead.")
@click.option("--json", "as_json", is_flag=True, help="Print each as a line of JSON.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.  [default: if the output is *.csv]")
@click.option("-o", "--output", type=OUTPUT_FILE, default="-", help="[default: stdout]")
@click.option(
    "--store",
    is_flag=True,
    help="First upgrade the history and store its nights, as a gateway does by itself.",
)
@history_options
def command(
    given: HistoryInput, events: bool, as_json: bool, as_csv: bool, output: Path, store: bool
) -> None:
    """Sum up each night of each sensor.

    FILE is a history database, whose nights run from noon to noon, or a recording, which is one
    night. Pauses or disturbances an hour is not an apnea-hypopnea index.
    """
    if as_json and as_csv:
        raise WibreathError("give either --json or --csv")
    if store:
        _store(given)
    as_csv = as_csv or output.suffix.lower() == ".csv"
    with output_file(output, given.file) as file, given.open() as history:
        nights = _nights(given, history)
        if events:
            _write_events(given, history, as_json, as_csv, file)
            _warn_of_missing_events(nights)
        elif as_json:
            file.writelines(f"{json.dumps(payload)}\n" for payload in night_payloads(nights))
        elif as_csv:
            write_nights_csv([night_payload(night) for night in nights], file)
        else:
            file.writelines(f"{line}\n" for line in night_lines(nights))


def _store(given: HistoryInput) -> None:
    if not given.is_history:
        raise WibreathError(f"{given.file}: --store is for a history, not a recording")
    with editing(given.file) as db:
        while sum_up(db):
            pass


def _nights(given: HistoryInput, history: History) -> list[Night]:
    if not given.is_history:
        return [
            summarize(record, source, night_of(record.span[0]) if given.dated else None, person)
            for (source, person), record in given.records(history).items()
        ]
    if history.has_backlog:
        click.echo("Not all nights are stored yet; --store makes the next time quick.", err=True)
    if not (nights := history.nights(given.selection)):
        raise given.empty_error()
    return nights


def _write_events(
    given: HistoryInput, history: History, as_json: bool, as_csv: bool, file: TextIO
) -> None:
    events = history.reviewed_events(given.selection)
    payloads = (_event_payload(given, *event) for event in events)
    if as_json:
        file.writelines(f"{json.dumps(payload)}\n" for payload in payloads)
    elif as_csv:
        write_events_csv(payloads, file)
    else:
        file.writelines(f"{line}\n" for line in event_lines(events, given.dated))


def _event_payload(given: HistoryInput, key: NightKey, event: Disturbance) -> dict[str, Any]:
    payload = disturbance_payload(event, key.source, key.person, given.dated)
    if not given.is_history:
        payload["start_s"] = round(event.start_unix_s - given.start_unix_s(key.source), 1)
    return payload


def _warn_of_missing_events(nights: list[Night]) -> None:
    """A short list must not pass for a calm night."""
    if doubtful := sum(bool(night.warning) or night.disturbances is None for night in nights):
        which = "The night was" if len(nights) == 1 else f"{doubtful} of {len(nights)} nights were"
        click.echo(f"{which} not fully reviewed or judged, so events may be missing.", err=True)
