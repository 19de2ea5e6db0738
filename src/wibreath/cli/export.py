"""`wibreath export`."""

from pathlib import Path

import click

from wibreath.cli.history_options import check_sensor, output_file, selection_options
from wibreath.cli.options import OUTPUT_FILE
from wibreath.gateway.export import write_csv
from wibreath.gateway.history.reader import Selection, open_history


@click.command("export")
@click.argument("db", type=click.Path(path_type=Path))
@click.option("-o", "--output", type=OUTPUT_FILE, default="-", help="[default: stdout]")
@click.option("--events", is_flag=True, help="Write the pauses instead of the readings.")
@selection_options
def command(db: Path, output: Path, events: bool, selection: Selection) -> None:
    """Write the history database as CSV. A gateway may be writing to it meanwhile."""
    table = "events" if events else "readings"
    with open_history(db) as history:
        check_sensor(history, selection, db)
        with output_file(output, db) as file:
            count = write_csv(history.rows(table, selection), file)
            file.flush()
    click.echo(f"Exported {count} {table}.", err=True)
