"""`wibreath nights`."""

import json
from pathlib import Path

import click

from wibreath.cli.history_input import HistoryInput, history_options
from wibreath.cli.options import OUTPUT_FILE
from wibreath.cli.output_file import output_file
from wibreath.errors import WibreathError
from wibreath.gateway.export import write_nights_csv
from wibreath.gateway.history.file import editing
from wibreath.gateway.history.nights import sum_up
from wibreath.gateway.payloads import night_payload, night_payloads
from wibreath.present.night_table import night_lines
from wibreath.vitals.nights import Night, night_of, summarize


@click.command("nights")
@click.option("--json", "as_json", is_flag=True, help="Print each night as a line of JSON.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.  [default: if the output is *.csv]")
@click.option("-o", "--output", type=OUTPUT_FILE, default="-", help="[default: stdout]")
@click.option(
    "--store",
    is_flag=True,
    help="First upgrade the history and store its nights, as a gateway does by itself.",
)
@history_options
def command(given: HistoryInput, as_json: bool, as_csv: bool, output: Path, store: bool) -> None:
    """Sum up each night of each sensor.

    FILE is a history database, whose nights run from noon to noon, or a recording, which is one
    night. Pauses an hour is not an apnea-hypopnea index.
    """
    if as_json and as_csv:
        raise WibreathError("give either --json or --csv")
    if store:
        _store(given)
    with output_file(output, given.file) as file:
        nights = _nights(given)
        if as_json:
            file.writelines(f"{json.dumps(payload)}\n" for payload in night_payloads(nights))
        elif as_csv or output.suffix.lower() == ".csv":
            write_nights_csv([night_payload(night) for night in nights], file)
        else:
            file.writelines(f"{line}\n" for line in night_lines(nights))


def _store(given: HistoryInput) -> None:
    if not given.is_history:
        raise WibreathError(f"{given.file}: --store is for a history, not a recording")
    with editing(given.file) as db:
        while sum_up(db):
            pass


def _nights(given: HistoryInput) -> list[Night]:
    with given.open() as history:
        if not given.is_history:
            return [
                summarize(record, source, night_of(record.span[0]) if given.dated else None, person)
                for (source, person), record in given.records(history).items()
            ]
        if history.has_backlog:
            click.echo(
                "Not all nights are stored yet; --store makes the next time quick.", err=True
            )
        if not (nights := history.nights(given.selection)):
            raise given.empty_error()
        return nights
