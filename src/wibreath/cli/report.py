"""`wibreath report`."""

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from wibreath.cli.history_options import check_sensor, output_file, selection_options
from wibreath.cli.options import OUTPUT_FILE, file_options, monitor_options
from wibreath.errors import WibreathError, import_extra
from wibreath.gateway.history.reader import Selection, is_database, open_history
from wibreath.gateway.report.night import Night, summarize
from wibreath.gateway.report.page import SIGNATURE, render
from wibreath.gateway.report.times import Clock
from wibreath.update import Update

_DAY_S = 86_400


@click.command("report")
@click.argument("file", type=click.Path(path_type=Path))
@click.option("-o", "--output", type=OUTPUT_FILE, help="[default: FILE's name as .html, here]")
@selection_options
@monitor_options
@file_options
def command(
    file: Path,
    output: Path | None,
    selection: Selection,
    settings: dict[str, Any],
    link: str | None,
    rate_hz: float | None,
) -> None:
    """Write a night as one HTML file, and print its path.

    FILE is a history database or a recording. A database gives its last 24 hours, or the time
    and sensor that you choose. A recording is analysed whole, as by `analyze`.
    """
    import_extra("matplotlib", "plot", "The report")
    from_history = is_database(file)
    target = output or _default_target(file)
    with output_file(target, file) as html:
        if from_history:
            if settings or link or rate_hz:
                raise WibreathError(f"{file}: a history cannot be analysed again with other flags")
            nights, clock = _from_history(file, selection), Clock(dated=True)
        else:
            if selection != Selection():
                raise WibreathError(f"{file}: a recording is reported whole; --link picks a link")
            nights, clock = _from_recording(file, settings, link, rate_hz)
        html.write(render(file.name, nights, clock))
    if str(target) != "-":
        click.echo(target)


def _default_target(file: Path) -> Path:
    target = Path(f"{file.stem}.html")
    if target.is_file() and SIGNATURE.encode() not in target.read_bytes():
        raise WibreathError(f"{target} exists and is not a report; choose another name with -o")
    return target


def _from_history(file: Path, selection: Selection) -> list[Night]:
    with open_history(file) as history:
        check_sensor(history, selection, file)
        newest_unix_s = history.newest_unix_s(selection)
        if newest_unix_s is None:
            when = "yet" if selection == Selection() else "in that time"
            raise WibreathError(f"{file}: the history has no readings {when}")
        if selection.since_unix_s == -math.inf:
            selection = replace(selection, since_unix_s=newest_unix_s - _DAY_S)
        return summarize(history.updates(selection))


def _from_recording(
    file: Path, settings: dict[str, Any], link: str | None, rate_hz: float | None
) -> tuple[list[Night], Clock]:
    from wibreath.io import stream
    from wibreath.io.recording import LinkStarts
    from wibreath.replay import Replay

    recording = stream(file, link=link, rate_hz=rate_hz)
    replay = Replay(settings)

    def updates(starts: LinkStarts) -> Iterator[Update]:
        for piece in recording:
            for reading in replay.push(piece):
                yield Update(reading, starts.unix_s(piece.source) + reading.t)

    with closing(LinkStarts(file, rate_hz)) as starts:
        nights = summarize(updates(starts))
    if refusal := replay.refusals.get(recording.main_link):
        raise WibreathError(f"{file}: {refusal}")
    if not nights:
        raise WibreathError(f"{file}: the recording is too short to give a reading")
    # A log also holds stray packets of other transmitters, too few to be measured.
    measured = [night for night in nights if night.was_measured]
    return measured or nights, Clock(dated=starts.dated)
