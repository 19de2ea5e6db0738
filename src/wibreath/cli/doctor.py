"""`wibreath doctor`: check the installation and a source."""

import json
import math
import platform
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from importlib import metadata
from typing import Any

import click

import wibreath
from wibreath.cli.options import link_options, positive_option, source_options
from wibreath.errors import WibreathError
from wibreath.io.esp32.peers import Chunk, Chunks
from wibreath.live.advice import list_counts
from wibreath.live.checkup import LinkReport, SourceReport, check
from wibreath.live.discovery import candidate_ports
from wibreath.live.feeds import Feed, FileFeed, SensorFeed
from wibreath.live.opening import AUTO, is_file, open_sources
from wibreath.live.sensor import Sensor
from wibreath.live.signals import Interruption
from wibreath.live.status_line import last_status_line

_CHECK_S = 5.0
_RECENT_CHUNKS = 500  # A few seconds, and so a few of a board's status lines.
_LIBRARIES = ("numpy", "scipy", "onnxruntime", "pyserial", "click", "rich")
_EXTRAS = {
    "gateway": ("paho-mqtt", "segno", "tomlkit", "waitress", "werkzeug"),
    "plot": ("matplotlib",),
    "formats": ("csiread",),
    "flash": ("esptool", "esp-idf-nvs-partition-gen"),
    "edf": ("edfio",),
}


@click.command()
@click.argument("source", required=False)
@click.option("--json", "as_json", is_flag=True, help="Print JSON Lines.")
@click.option("--place", is_flag=True, help="Show a live meter for placing the boards by a bed.")
@positive_option(
    "--seconds",
    "seconds",
    "SECONDS",
    "How long to listen.  [default: 5; with --place, until Ctrl-C]",
)
@source_options
@link_options
def command(
    source: str | None,
    as_json: bool,
    place: bool,
    seconds: float | None,
    rate_hz: float | None,
    **fields: Any,
) -> None:
    """Check the installation and, given a SOURCE, its links. Fails if it has none.

    SOURCE is a serial port, udp://HOST:PORT, a file, or auto to find the port.
    """
    sensor, report = Sensor(source or AUTO, **fields), None
    if place:
        from wibreath.cli.placement import show_placement  # It loads the methods, which is slow.

        with _listening(sensor, seconds or math.inf, rate_hz) as (feed, done):
            show_placement(feed, sensor, done, as_json)
        return
    if source:
        recent: deque[Chunk] = deque(maxlen=_RECENT_CHUNKS)
        with _listening(sensor, seconds or _CHECK_S, rate_hz, recent.extend) as (feed, done):
            report = check(feed, sensor, done)
        status = last_status_line(b"".join(chunk.data for chunk in recent))
        if restart := status and status.explain_restart():
            report.advice.append(restart)
    facts = _installation()
    if as_json:
        click.echo(json.dumps(facts | (asdict(report) if report else {}), allow_nan=False))
    else:
        rows = _installation_rows(facts) + (_source_rows(report) if report else [])
        click.echo("\n".join(f"{label:<12} {text}".rstrip() for label, text in rows))
    if report and not report.links:
        raise WibreathError(f"{report.source}: {report.advice[0]}")


def _installation() -> dict[str, Any]:
    return {
        "version": wibreath.__version__,
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
        "backend": wibreath.kernels.backend(),
        "backends": list(wibreath.kernels.backends()),
        "libraries": {name: _version(name) for name in _LIBRARIES},
        "extras": {extra: all(map(_version, names)) for extra, names in _EXTRAS.items()},
        "ports": candidate_ports(),
    }


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


@contextmanager
def _listening(
    sensor: Sensor,
    seconds: float,
    rate_hz: float | None,
    tap: Callable[[Chunks], None] | None = None,
) -> Iterator[tuple[Feed, Callable[[], bool]]]:
    """Give the feed, and the function that says when to stop."""
    with Interruption() as interruption, ExitStack() as cleanup:
        if is_file(sensor.source):
            feed: Feed = FileFeed(sensor.source, rate_hz, speed=0)
        else:
            sources = open_sources([sensor])
            for source in sources:
                cleanup.callback(source.close)
            feed = SensorFeed(sources[0], rate_hz, tap=tap)
            span = f"for {seconds:g} s" if seconds < math.inf else "until Ctrl-C"
            click.echo(f"Listening to {feed.name} {span}.", err=True)
        end_s = time.monotonic() + seconds
        yield feed, lambda: interruption.happened or time.monotonic() >= end_s


def _installation_rows(facts: dict[str, Any]) -> list[tuple[str, str]]:
    libraries = (f"{name} {version or 'missing'}" for name, version in facts["libraries"].items())
    extras = (
        name if installed else f"no {name} (pip install 'wibreath[{name}]')"
        for name, installed in facts["extras"].items()
    )
    return [
        ("wibreath", f"{facts['version']} on Python {facts['python']}, {facts['system']}"),
        ("backend", f"{facts['backend']} (of {', '.join(facts['backends'])})"),
        ("libraries", ", ".join(libraries)),
        ("extras", ", ".join(extras)),
        ("ports", ", ".join(facts["ports"]) or "no ESP32 on USB"),
    ]


def _source_rows(report: SourceReport) -> list[tuple[str, str]]:
    rows = [("", ""), ("source", ", ".join(filter(None, (report.source, report.format))))]
    if report.baud:
        rows.append(("saturation", f"{report.saturation:.0%} of {report.baud} baud"))
    rows.append(("rejected", list_counts(report.rejected) or "nothing"))
    if report.skipped:
        rows.append(("skipped", list_counts(report.skipped)))
    for link in report.links:
        rows += [("", ""), *_link_rows(link)]
    advice = report.advice or ["nothing to change; --place shows how well a chest is seen"]
    return [*rows, ("", ""), *(("advice", text) for text in advice)]


def _link_rows(link: LinkReport) -> list[tuple[str, str]]:
    antennas = f"{link.antennas} antenna{'s' * (link.antennas > 1)}"
    layout = f"{link.subcarriers} subcarriers, {antennas}"
    loss = "unknown" if link.loss is None else f"{link.loss:.1%}"
    strength = "" if link.rssi_dbm is None else f"{link.rssi_dbm:.0f} dBm, "
    return [
        ("link", link.name),
        ("packet rate", f"{link.packet_rate_hz:.1f} a second ({link.packets} packets)"),
        ("loss", f"{loss}, longest gap {link.longest_gap_s:.2f} s"),
        ("layout", f"{layout} ({link.layout})" if link.layout else layout),
        ("signal", f"{strength}SNR {link.snr_db:.0f} dB, {link.clipped:.1%} clipped"),
    ]
