"""`wibreath monitor`: live sensors in, readings out."""

from collections.abc import Collection
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from wibreath.cli.gateway_options import gateway_options
from wibreath.cli.live_view import open_view
from wibreath.cli.options import (
    OUTPUT_FILE,
    ROOM,
    Range,
    link_options,
    monitor_options,
    overwrite_option,
    source_options,
)
from wibreath.cli.printer import Printer
from wibreath.gateway import Config, Outputs
from wibreath.gateway.watchdog import Watchdog
from wibreath.io.links import MAX_LINKS
from wibreath.live import Hub, Sensor
from wibreath.live.opening import AUTO, is_file
from wibreath.live.signals import Interruption
from wibreath.vitals.spans import is_closing


@click.command()
@click.argument("sources", nargs=-1, metavar="[SOURCE]...")
@monitor_options
@click.option("--json", "as_json", is_flag=True, help="Print each reading as a line of JSON.")
@click.option("--combine", is_flag=True, help="Take all links as those of one room.")
@source_options
@click.option(
    "--max-links",
    type=click.IntRange(min=1),
    default=MAX_LINKS,
    metavar="N",
    help=f"The most links that one source may have.  [default: {MAX_LINKS}]",
)
@link_options
@click.option(
    "--speed",
    type=Range(0, 1e6),
    default=1.0,
    metavar="FACTOR",
    help="Play files this many times faster; 0 does not wait.",
)
@click.option("--record", type=OUTPUT_FILE, metavar="FILE", help="Also save the raw packets.")
@overwrite_option
@gateway_options
def command(
    sources: tuple[str, ...],
    settings: dict[str, Any],
    as_json: bool,
    combine: bool,
    baud: int | None,
    allow: tuple[str, ...],
    link: str | None,
    config: Config,
    **hub_options: Any,
) -> None:
    """Measure breathing live, until Ctrl-C.

    A SOURCE is a serial port, udp://HOST:PORT, a file (played in real time) or - for standard
    input. With none here or in --config, the sensors on USB are found.
    """
    config = config.with_settings(settings)
    given = [*config.sensors, *map(Sensor, sources)] or [Sensor(AUTO)]
    sensors = [
        replace(s, link=link or s.link, baud=baud or s.baud, allow=allow or s.allow) for s in given
    ]
    rooms: dict[str, Collection[str] | None] = {room.name: room.sensors for room in config.rooms}
    if combine and rooms:
        raise click.UsageError("the configuration has rooms of its own, so leave out --combine")
    hub = Hub(
        sensors,
        config.settings,
        backdate=config.history is not None,
        rooms={ROOM: None} if combine else rooms,
        resume_as=_name_for_resuming(config, sensors),
        **hub_options,
    )
    replay = all(sensor.source == "-" or is_file(sensor.source) for sensor in sensors)
    with (
        Interruption(hub.stop) as interruption,
        closing(Printer(replay, lambda: interruption.happened)) as printer,
        hub,
        Outputs(
            replace(config, sensors=(Sensor(AUTO, name=ROOM),) if combine else tuple(sensors))
        ) as outputs,
        open_view(as_json, printer.print) as show,
        Watchdog() as watchdog,
    ):
        for updates in hub.batches():
            for update in updates:
                outputs.publish(update, wait=replay)
            for update in updates:
                if not is_closing(update.reading):
                    show(update)
                watchdog.note_progress()
            printer.flush()


def _name_for_resuming(config: Config, sensors: list[Sensor]) -> str | None:
    """None where there is no output, or where packets may be a replay."""
    sources = sorted({sensor.source for sensor in sensors})
    if any(source == "-" or is_file(source) or Path(source).is_fifo() for source in sources):
        return None
    history = config.history and str(Path(config.history.path).resolve())
    return repr((config.name, history, sources)) if history or config.mqtt or config.web else None
