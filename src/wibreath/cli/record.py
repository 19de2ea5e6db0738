"""`wibreath record`: save what a source delivers."""

import logging
import math
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from wibreath.cli.logs import logging_to_stderr
from wibreath.cli.options import OUTPUT_FILE, overwrite_option, positive_option, source_options
from wibreath.cli.printer import has_room
from wibreath.errors import WibreathError
from wibreath.io.formats.recording import Recorder
from wibreath.live.advice import explain_silence, list_counts
from wibreath.live.feeds import START_PATIENCE_S, Arrival, SensorFeed, listen
from wibreath.live.opening import is_file, open_sources
from wibreath.live.sensor import Sensor
from wibreath.live.signals import Interruption

_log = logging.getLogger(__name__)


@click.command()
@click.argument("source")
@click.argument("file", type=OUTPUT_FILE)
@positive_option("--seconds", "seconds", "SECONDS", "Stop after this long.  [default: at Ctrl-C]")
@source_options
@overwrite_option
def command(source: str, file: Path, seconds: float | None, overwrite: bool, **fields: Any) -> None:
    """Save a sensor's raw packets in FILE, which analyze, info, monitor and report read.

    SOURCE is a serial port, udp://HOST:PORT, a log, - for standard input, or auto to find a port.
    """
    if is_file(source) and file.exists() and file.samefile(source):
        raise WibreathError(f"{file}: the recording cannot replace its own source")
    with logging_to_stderr("info"), Interruption() as interruption, ExitStack() as cleanup:
        sources = open_sources([Sensor(source, **fields)])
        for opened in sources:
            cleanup.callback(opened.close)
        recorder = Recorder(file, overwrite)
        cleanup.callback(recorder.close)
        feeds = [SensorFeed(opened, tap=recorder.write) for opened in sources]
        packets = _count_packets(feeds, seconds or math.inf, interruption)
        _log.info("Saved %d packets in %s.", packets, file)
        for feed in feeds:
            _report_faults(feed)


def _count_packets(feeds: list[SensorFeed], seconds: float, interruption: Interruption) -> int:
    packets, start_s, warned = 0, time.monotonic(), False
    end_s = start_s + seconds
    for _, events in listen(feeds, lambda: interruption.happened or time.monotonic() >= end_s):
        packets += sum(len(event.capture) for event in events if isinstance(event, Arrival))
        elapsed_s = time.monotonic() - start_s
        if not warned and elapsed_s > START_PATIENCE_S and not packets:
            warned = True
            _report_faults(feeds[0])
        if sys.stderr.isatty() and has_room(sys.stderr, 0):
            click.echo(f"{elapsed_s:.0f} s, {packets} packets\r", err=True, nl=False)
    return packets


def _report_faults(feed: SensorFeed) -> None:
    if not feed.links:
        _log.warning("%s: %s", feed.name, explain_silence(feed))
    elif feed.rejected:
        _log.warning("%s: saved but not usable: %s", feed.name, list_counts(feed.rejected))
    if feed.dropped:
        _log.warning("%s: %d dropped for want of room", feed.name, feed.dropped)
