"""How `monitor` shows its updates: a live view in a terminal, and lines anywhere else."""

import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from rich.console import Console, ConsoleOptions, RenderResult
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from wibreath.cli.summary import people_line
from wibreath.present.palette import STATE_COLOURS
from wibreath.reading import Waveform, link_states
from wibreath.update import LinkHealth, Update
from wibreath.vitals.waveforms import join_waveforms

_TRACE_S = 30.0
_MAX_TRACE_ROWS = 6
_MAX_SENSORS = 256
_PANEL_FRAME_ROWS = 3
_BRAILLE_BLANK = 0x2800
_BRAILLE_DOTS = np.array([[1, 8], [2, 16], [4, 32], [64, 128]])


@contextmanager
def open_view(
    as_json: bool, print_line: Callable[[str], None]
) -> Iterator[Callable[[Update], None]]:
    """Give the function that shows an update."""
    if as_json:
        yield lambda update: print_line(update.reading.to_json())
    elif not sys.stdout.isatty() or (console := Console()).is_dumb_terminal:
        yield lambda update: print_line(plain_line(update))
    else:
        dashboard = Dashboard()
        with Live(
            dashboard, console=console, refresh_per_second=2, redirect_stderr=sys.stderr.isatty()
        ):
            yield dashboard.add


def plain_line(update: Update) -> str:
    reading = update.reading
    clock = time.strftime("%H:%M:%S", time.localtime(update.unix_time_s))
    return (
        f"{clock}  {reading.source}  {reading.t:.12g} s  {reading.state:<10}  {_rate(update):>8}  "
        f"confidence {reading.confidence:.2f}  {_health(update.health)}"
        f"{_sleepers_and_links(update)}"
    )


class _SensorView:
    def __init__(self, update: Update) -> None:
        self.update = update
        self.pieces: deque[Waveform] = deque()

    def add(self, update: Update) -> None:
        self.update, reading = update, update.reading
        if reading.waveform is not None and len(reading.waveform.t):
            self.pieces.append(reading.waveform)
        while self.pieces and not reading.t - _TRACE_S < self.pieces[0].t[-1] <= reading.t + 1:
            self.pieces.popleft()

    def trace(self, columns: int, rows: int) -> Text:
        """The waveform in Braille cells, which have two dots across and four down."""
        dots = np.zeros((4 * rows, 2 * columns), bool)
        if pieces := list(self.pieces):
            t, value = join_waveforms(pieces)
            grid = self.update.reading.t + np.linspace(-min(_TRACE_S, columns / 2), 0, 2 * columns)
            share = (value.max() - np.interp(grid, t, value)) / (np.ptp(value) or 1.0)
            level = np.rint(share * (len(dots) - 1))
            before, heights = np.r_[level[0], level[:-1]], np.arange(len(dots))[:, None]
            dots = (heights >= np.minimum(before, level)) & (heights <= np.maximum(before, level))
            dots &= np.searchsorted(t, grid - 0.25) < np.searchsorted(t, grid + 0.25)
        cells = np.einsum("rycx,yx->rc", dots.reshape(rows, 4, columns, 2), _BRAILLE_DOTS)
        lines = ("".join(chr(_BRAILLE_BLANK + cell) for cell in row) for row in cells.tolist())
        return Text(
            "\n".join(lines), STATE_COLOURS[self.update.reading.state].terminal, no_wrap=True
        )


class Dashboard:
    """A panel for each sensor, or a row if they are many. rich draws it from its own thread."""

    def __init__(self) -> None:
        self._sensors: dict[str, _SensorView] = {}

    def add(self, update: Update) -> None:
        self._sensors.setdefault(update.reading.source, _SensorView(update)).add(update)
        if len(self._sensors) > _MAX_SENSORS:
            del self._sensors[min(self._sensors, key=lambda s: self._sensors[s].update.unix_time_s)]

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        sensors = [sensor for _, sensor in sorted(self._sensors.copy().items())]
        rows = (options.size.height - 2) // max(len(sensors), 1) - _PANEL_FRAME_ROWS
        if not sensors:
            yield Text("Waiting for packets.")
        elif rows >= 2:
            for sensor in sensors:
                yield _panel(sensor, options.max_width, min(rows, _MAX_TRACE_ROWS))
        else:
            yield _table(sensors, options.max_width)
        yield Text("Ctrl-C stops. Not a medical device.", "dim")


def _panel(sensor: _SensorView, width: int, rows: int) -> Panel:
    update, reading = sensor.update, sensor.update.reading
    text = Text.assemble(_state(update), "  ", (_rate(update), "bold"), no_wrap=True)
    if reading.state == "breathing":
        text.append(f"  confidence {reading.confidence:.2f}", "dim")
    text.append(_sleepers_and_links(update))
    return Panel(
        Text("\n", no_wrap=True).join([text, sensor.trace(max(width - 4, 1), rows)]),
        title=Text(reading.source, "bold"),
        title_align="left",
        subtitle=Text(_health(update.health)),
        subtitle_align="right",
    )


def _table(sensors: list[_SensorView], width: int) -> Table:
    table = Table(box=None, padding=(0, 1, 0, 0))
    for title in ("Sensor", "State", "Rate", "Waveform", "Packets/s", "Loss"):
        table.add_column(title, no_wrap=True)
    names = max(len(sensor.update.reading.source) for sensor in sensors)
    for sensor in sensors:
        update, health = sensor.update, sensor.update.health
        table.add_row(
            Text(update.reading.source),
            _state(update),
            Text(_rate(update) + _sleepers_and_links(update, links=False)),
            sensor.trace(max(width - names - 38, 8), 1),
            f"{health.packet_rate_hz:.0f}",
            "" if health.loss is None else f"{health.loss:.0%}",
        )
    return table


def _state(update: Update) -> Text:
    reading = update.reading
    words = reading.state.replace("_", " ")
    if reading.state == "apnea" and (duration_s := reading.details.get("apnea_duration_s")):
        words += f" {duration_s:.0f} s"
    return Text(words, f"bold {STATE_COLOURS[reading.state].terminal}")


def _rate(update: Update) -> str:
    rate_bpm = update.reading.rate_bpm
    return "" if rate_bpm is None else f"{rate_bpm:.1f} bpm"


def _sleepers_and_links(update: Update, links: bool = True) -> str:
    """Each of two sleepers, and the links of a room."""
    details = update.reading.details
    text = f"  {both}" if (both := people_line(details)) else ""
    if links and (states := link_states(details)):
        seeing = sum(state in ("breathing", "apnea") for state in states.values())
        text += f"  {seeing} of {len(states)} links see a chest"
    return text


def _health(health: LinkHealth) -> str:
    facts = [
        f"{health.packet_rate_hz:.0f} packets/s",
        health.loss is not None and f"{health.loss:.0%} lost",
        health.rssi_dbm is not None and f"{health.rssi_dbm:.0f} dBm",
        health.rejected and f"{health.rejected} rejected",
        health.dropped and f"{health.dropped} dropped",
    ]
    return ", ".join(str(fact) for fact in facts if fact)
