"""`wibreath export`."""

import sys
from pathlib import Path

import click

from wibreath.cli.history_input import HistoryInput, history_options
from wibreath.cli.options import OUTPUT_FILE
from wibreath.cli.output_file import output_file
from wibreath.errors import WibreathError
from wibreath.nights.edf import edf_bytes
from wibreath.nights.spreadsheets import write_csv


@click.command("export")
@click.option("-o", "--output", type=OUTPUT_FILE, default="-", help="[default: stdout]")
@click.option("--events", is_flag=True, help="Write the live pauses instead of the readings.")
@click.option(
    "--edf",
    is_flag=True,
    help="Write one sensor's waveform and events as EDF+.  [default: if the output is *.edf]",
)
@history_options
def command(given: HistoryInput, output: Path, events: bool, edf: bool) -> None:
    """Write a history database as CSV or EDF+. A gateway may be writing to it meanwhile.

    CSV holds all of FILE, and EDF+ its last 24 hours, unless you choose a time. FILE may also be a
    recording, which is analysed as by `analyze`.
    """
    given.needs_whole = output.exists()
    if edf or output.suffix.lower() == ".edf":
        if events:
            raise WibreathError("--events is for CSV; an EDF+ file always has the pauses")
        _export_edf(given, output)
        return
    table = "events" if events else "readings"
    with output_file(output, given.file) as file, given.open() as history:
        rows = history.rows(table, given.time(history))
        given.needs_whole |= str(output) == "-"  # What is printed cannot be taken back.
        count = write_csv(rows, file)
        file.flush()
    click.echo(f"Exported {count} {table}.", err=True)


def _export_edf(given: HistoryInput, output: Path) -> None:
    if str(output) == "-" and sys.stdout.isatty():
        raise WibreathError("EDF+ is not text; name a file with -o")
    with output_file(output, given.file) as file, given.open() as history:
        records = given.records(history)
        source, *others = sorted({source for source, _ in records})
        if others:
            flag = "--sensor" if given.is_history else "--link"
            names = ", ".join([source, *others])
            raise WibreathError(f"an EDF+ file holds one sensor; choose with {flag} from {names}")
        file.buffer.write(edf_bytes(history, records, given.dated))
    click.echo(f"Exported the waveform of {source}.", err=True)
