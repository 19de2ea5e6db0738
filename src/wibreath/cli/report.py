"""`wibreath report`."""

from pathlib import Path

import click

from wibreath.cli.history_input import HistoryInput, history_options
from wibreath.cli.options import OUTPUT_FILE
from wibreath.cli.output_file import output_file
from wibreath.errors import WibreathError
from wibreath.nights.html.report import SIGNATURE, render


@click.command("report")
@click.option("-o", "--output", type=OUTPUT_FILE, help="[default: FILE's name as .html, here]")
@history_options
def command(given: HistoryInput, output: Path | None) -> None:
    """Write a night as one HTML file, and print its path.

    FILE is a history database or a recording. A database gives its last night, or the time and
    sensor that you choose. A recording is analysed whole, as by `analyze`.
    """
    target = output or _default_target(given.file)
    with output_file(target, given.file) as html, given.open() as history:
        html.write(render(given.file.name, history, given.last_night(history)))
    if str(target) != "-":
        click.echo(target)


def _default_target(file: Path) -> Path:
    target = Path(f"{file.stem}.html")
    if target.is_file() and SIGNATURE not in target.read_bytes():
        raise WibreathError(f"{target} exists and is not a report; choose another name with -o")
    return target
