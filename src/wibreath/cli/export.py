"""`wibreath export`."""

import sys
from pathlib import Path

import click

from wibreath.cli.history_options import output_file
from wibreath.cli.options import OUTPUT_FILE
from wibreath.cli.past import Past, past_options
from wibreath.errors import WibreathError
from wibreath.gateway.edf import edf_bytes
from wibreath.gateway.export import write_csv


@click.command("export")
@click.option("-o", "--output", type=OUTPUT_FILE, default="-", help="[default: stdout]")
@click.option("--events", is_flag=True, help="Write the pauses instead of the readings.")
@click.option(
    "--edf",
    is_flag=True,
    help="Write one sensor's waveform and pauses as EDF+.  [default: if the output is *.edf]",
)
@past_options
def command(past: Past, output: Path, events: bool, edf: bool) -> None:
    """Write a history database as CSV or EDF+. A gateway may be writing to it meanwhile.

    CSV holds all of FILE, and EDF+ its last 24 hours, unless you choose a time. FILE may also be a
    recording, which is analysed as by `analyze`.
    """
    if edf or output.suffix.lower() == ".edf":
        if events:
            raise WibreathError("--events is for CSV; an EDF+ file always has the pauses")
        _export_edf(past, output)
        return
    table = "events" if events else "readings"
    with output_file(output, past.file) as file, past.open() as history:
        count = write_csv(history.rows(table, past.selection), file)
        file.flush()
    click.echo(f"Exported {count} {table}.", err=True)


def _export_edf(past: Past, output: Path) -> None:
    if str(output) == "-" and sys.stdout.isatty():
        raise WibreathError("EDF+ is not text; name a file with -o")
    with output_file(output, past.file) as file, past.open() as history:
        tallies = past.tallies(history)
        source, *others = sorted({source for source, _ in tallies})
        if others:
            flag = "--sensor" if past.is_history else "--link"
            names = ", ".join([source, *others])
            raise WibreathError(f"an EDF+ file holds one sensor; choose with {flag} from {names}")
        by_person = {person: tally for (_, person), tally in tallies.items()}
        file.buffer.write(edf_bytes(history, source, by_person, past.dated))
    click.echo(f"Exported the waveform of {source}.", err=True)
