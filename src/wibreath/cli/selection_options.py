"""The flags that choose a part of the history."""

import math
from datetime import datetime

import click

from wibreath.cli.options import option_group
from wibreath.errors import WibreathError
from wibreath.nights.history.selection import Selection

_YEARS = range(1900, 5000)


def _unix_time_s(text: str) -> float:
    try:
        return datetime.fromisoformat(text).timestamp()
    except (ValueError, OverflowError) as error:
        raise click.BadParameter(f"expected a time like 2026-03-01T22:30, not {text!r}") from error


def _selection(
    night: datetime | None, since: float | None, until: float | None, sensor: str | None
) -> Selection:
    if night and (since, until) != (None, None):
        raise WibreathError("give either --night, or --since and --until")
    if night:
        if night.year not in _YEARS:
            raise WibreathError(f"--night cannot be in the year {night.year}")
        return Selection.of_night(night.date().isoformat(), sensor)
    span = (-math.inf if since is None else since, math.inf if until is None else until)
    if span[0] >= span[1]:
        raise WibreathError("--since must be before --until")
    return Selection(*span, sensor)


selection_options = option_group(
    "selection",
    _selection,
    click.option(
        "--night",
        type=click.DateTime(["%Y-%m-%d"]),
        metavar="YYYY-MM-DD",
        help="The sleep that began between noon on this day and the next noon.",
    ),
    click.option(
        "--since",
        type=_unix_time_s,
        metavar="TIME",
        help="From this time, such as 2026-03-01T22:30. Local, unless it has an offset.",
    ),
    click.option("--until", type=_unix_time_s, metavar="TIME", help="Up to this time."),
    click.option("--sensor", metavar="NAME", help="Only this sensor."),
)
