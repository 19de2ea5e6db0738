"""`wibreath doctor --place`: the placement meter, live in a terminal and as lines elsewhere."""

import json
import math
import os
import select
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict

import click
from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from wibreath.errors import WibreathError
from wibreath.live.advice import explain_silence
from wibreath.live.feeds import Arrival, Feed, listen
from wibreath.live.placement import VISIBLE_DB, Placement, PlacementMeter
from wibreath.live.sensor import Sensor

_FULL_BAR_DB = 30.0
_VERDICT_COLOURS = {"good": "green", "fair": "yellow", "weak": "red", "no_chest": "red"}
_SILENT = "the packets have stopped; check that both boards have power"


def show_placement(feed: Feed, sensor: Sensor, done: Callable[[], bool], as_json: bool) -> None:
    """Follow the first link that `sensor` selects."""
    meter, link, shown = PlacementMeter(), None, None
    with _open_view(as_json) as show:
        for _, events in listen([feed], done):
            if _enter_was_pressed():
                meter.restart()
            placements = []
            for event in events:
                name = event.capture.source if isinstance(event, Arrival) else event.link
                if isinstance(event, Arrival) and sensor.selects(name, event.receiver):
                    link = link or name
                if name != link:
                    continue
                if isinstance(event, Arrival):
                    placements += meter.push(event.capture)
                else:
                    placements.append(Placement(math.floor(event.t), "no_data", _SILENT))
            if not link and feed.overdue:
                placements.append(Placement(0, "no_data", explain_silence(feed)))
            for placement in placements:
                if placement != shown:
                    show(shown := placement)
    if not link:
        raise WibreathError(f"{feed.name}: {explain_silence(feed)}")


def _enter_was_pressed() -> bool:
    with suppress(OSError):  # Stdin is not our terminal.
        in_foreground = os.tcgetpgrp(0) == os.getpgrp()
        return bool(in_foreground and select.select([0], [], [], 0)[0] and os.read(0, 1024))
    return False


@contextmanager
def _open_view(as_json: bool) -> Iterator[Callable[[Placement], None]]:
    if as_json:
        yield lambda placement: click.echo(json.dumps(asdict(placement), allow_nan=False))
    elif not sys.stdout.isatty() or (console := Console()).is_dumb_terminal:
        yield lambda placement: click.echo(_line(placement))
    else:
        # On a screen of its own, since the echo of Enter would push the meter out of line.
        with Live("Waiting for packets.", console=console, screen=True, auto_refresh=False) as live:
            live.refresh()
            yield lambda placement: live.update(_table(placement), refresh=True)
        console.print(live.get_renderable())


def _line(placement: Placement) -> str:
    facts = (f"{label} {text}" for label, text in _facts(placement))
    return "  ".join([f"{placement.t:4} s", f"{_verdict(placement):<8}", *facts, placement.advice])


def _table(placement: Placement) -> Table:
    colour = _VERDICT_COLOURS.get(placement.verdict, "cyan")
    level_db = (placement.ssnr_db if placement.depth_db is None else placement.depth_db) or 0
    table = Table.grid(padding=(0, 2), expand=True)
    table.add_column(width=10)
    table.add_column(ratio=1)
    bar = ProgressBar(_FULL_BAR_DB, level_db, complete_style=colour, finished_style=colour)
    table.add_row(Text(_verdict(placement), f"bold {colour}"), bar)
    for label, text in [*_facts(placement), ("next", placement.advice)]:
        table.add_row(label, Text(text))
    table.add_row("", Text("Enter starts again, Ctrl-C stops. Not a medical device.", "dim"))
    return table


def _verdict(placement: Placement) -> str:
    return placement.verdict.replace("_", " ")


def _facts(placement: Placement) -> list[tuple[str, str]]:
    pauses = "visible" if placement.pauses_visible else f"NOT visible (needs {VISIBLE_DB:g} dB)"
    facts = [
        ("chest", placement.depth_db, "{:.0f} dB"),
        ("rhythm", placement.ssnr_db, "{:.0f} dB"),
        ("rate", placement.rate_bpm, "{:.1f} bpm"),
        ("pauses", placement.pauses_visible, pauses),
        ("best", placement.best_db, "{:.0f} dB"),
    ]
    return [(label, form.format(value)) for label, value, form in facts if value is not None]
