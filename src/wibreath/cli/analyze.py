"""`wibreath analyze`: recordings in, readings out."""

import sys
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

from wibreath.capture import Capture
from wibreath.cli.options import OUTPUT_FILE, file_options, monitor_options
from wibreath.cli.summary import Summary, reading_line
from wibreath.errors import WibreathError, check_folder
from wibreath.io import Stream, stream
from wibreath.io.reader import WARNING, input_notes
from wibreath.monitor import Monitor
from wibreath.monitor.coverage import Coverage
from wibreath.monitor.replay import Replay
from wibreath.present.plots import check_target
from wibreath.reading import Reading
from wibreath.vitals.spans import is_closing
from wibreath.vitals.timeline import Timeline

_PROGRESS_AFTER_S = 2.0


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@monitor_options
@file_options
@click.option("--json", "as_json", is_flag=True, help="Print every reading as a line of JSON.")
@click.option(
    "--combine", is_flag=True, help="Take the files as links of one room that start together."
)
@click.option("--plot", type=OUTPUT_FILE, help="Draw rate, state and waveform, as PNG, SVG or PDF.")
@click.option("--waveform", type=OUTPUT_FILE, help="Write the waveform as CSV: t,value.")
def command(
    files: tuple[str, ...],
    settings: dict[str, Any],
    choices: dict[str, Any],
    as_json: bool,
    combine: bool,
    plot: Path | None,
    waveform: Path | None,
) -> None:
    """Measure breathing in recordings. FILE may be - for standard input."""
    Monitor(**settings)  # bad settings are refused once, before any file is read
    _check_outputs(files, combine, plot, waveform)
    if combine:
        recordings = {file: stream(file, **choices) for file in files}
        if len(recordings) < len(files):
            raise WibreathError("--combine takes each file once")
        summary = _follow_room(recordings, settings, as_json, bool(plot or waveform))
        _save(summary.timeline, "room, by auto", None, plot, waveform)
        return
    failed = False
    for file in files:
        analysis = _Analysis(file, settings, len(files) > 1, keep_waveform=bool(plot or waveform))
        try:
            recording = stream(file, **choices)
            analysis.follow(recording, as_json)
        except (WibreathError, OSError) as error:
            if isinstance(error, OSError) and not error.filename:
                raise  # The fault is the output's, so the next file would fare no better.
            reason = f"{file}: {error.strerror}" if isinstance(error, OSError) else error
            click.echo(f"Error: {reason}", err=True)
            failed = True
            continue
        analysis.summarise(recording, as_json)
        analysis.save(recording.main_link, plot, waveform)
    if failed:
        sys.exit(1)


def _check_outputs(
    files: tuple[str, ...], combine: bool, plot: Path | None, waveform: Path | None
) -> None:
    for target in filter(None, (plot, waveform)):
        if len(files) > 1 and not combine:
            raise WibreathError("--plot and --waveform take one recording at a time")
        if target.exists() and any(Path(file).exists() and target.samefile(file) for file in files):
            raise WibreathError(f"{target}: that is the recording itself; name another file")
        check_folder(target)
    if plot:
        check_target(plot)


def _follow_room(
    recordings: dict[str, Stream], settings: dict[str, Any], as_json: bool, keep_waveform: bool
) -> Summary:
    from wibreath.cli.combine import combine

    summary = Summary(keep_waveform)
    for reading in combine(recordings, settings):
        _show(reading, summary, as_json, named=False)
    heading = f"\nroom of {len(recordings)} files, by auto"
    click.echo("\n  ".join([heading, *summary.lines()]), err=as_json)
    for file, recording in recordings.items():
        for line in input_notes(recording):
            click.echo(f"  {file}: {line}", err=True)
    return summary


def _show(reading: Reading, summary: Summary, as_json: bool, named: bool) -> None:
    if not is_closing(reading) and (as_json or summary.is_news(reading)):
        label = f"  [{reading.source}]" * named
        print(reading.to_json() if as_json else reading_line(reading) + label, flush=True)
    summary.add(reading)


class _Analysis:
    """One file's links. Among `several` files, their names start with the file's."""

    def __init__(
        self, file: str, settings: dict[str, Any], several: bool, keep_waveform: bool
    ) -> None:
        self.summaries = defaultdict[str, Summary](lambda: Summary(keep_waveform))
        self._file, self._several = file, several
        self._replay = Replay(settings, f"{file}:" if several else "")
        self._coverage = Coverage()
        self._spectra: dict[str, Any] = {}

    def follow(self, recording: Stream, as_json: bool) -> None:
        """Print readings as they come."""
        for piece in _with_progress(self._file, recording):
            summary = self.summaries[piece.source]
            self._coverage.add(piece)
            for reading in self._replay.push(piece):
                _show(reading, summary, as_json, self._several or len(self.summaries) > 1)
            estimate = self._replay.monitors[piece.source].estimate
            if estimate and "_spectrum" in estimate.details:
                self._spectra[piece.source] = estimate.details["_spectrum"]
        for link, closing in self._replay.finish():
            self.summaries[link].add(closing)
        if refusal := self._replay.refusals.get(recording.main_link):
            raise WibreathError(f"{self._file}: {refusal}")

    def summarise(self, recording: Stream, as_json: bool) -> None:
        monitors = self._replay.monitors
        for link, monitor in monitors.items():
            facts, refusal = recording.links[link], self._replay.refusals.get(link)
            title = self._file if len(monitors) == 1 else f"{self._file}, link {link}"
            heading = f"{title}: {facts.packets} packets in {facts.duration_s:.1f} s"
            lines = [refusal] if refusal else list(self.summaries[link].lines())
            hidden = self._coverage.gaps(link), self._coverage.restarts(link)
            lines += [f"{WARNING:<8} {text}" for text in hidden if text]
            click.echo("\n  ".join([f"\n{heading}, by {monitor.method}", *lines]), err=as_json)
        for text in self._coverage.handovers():
            click.echo(f"  {WARNING:<8} {text}", err=as_json)
        for line in input_notes(
            recording, sum((own.dropped for own in monitors.values()), Counter())
        ):
            click.echo(f"  {line}", err=True)

    def save(self, link: str, plot: Path | None, waveform: Path | None) -> None:
        name = click.format_filename(self._file, shorten=True)
        title = f"{name}, by {self._replay.monitors[link].method}"
        _save(self.summaries[link].timeline, title, self._spectra.get(link), plot, waveform)


def _save(
    timeline: Timeline, title: str, spectrum: Any, plot: Path | None, waveform: Path | None
) -> None:
    if waveform:
        table = np.column_stack(timeline.waveform)
        np.savetxt(waveform, table, ("%.1f", "%.4f"), ",", header="t,value", comments="")
        if not len(table):
            click.echo(f"{waveform}: no breathing, so no samples; --no-gate gives all", err=True)
    if plot:
        from wibreath.present.plots.analysis import draw

        draw(timeline, title, spectrum).savefig(plot)


def _with_progress(file: str, recording: Stream) -> Iterator[Capture]:
    """The recording's pieces, with a bar on a terminal once reading has taken a while."""
    pieces, start = iter(recording), time.monotonic()
    for piece in pieces:
        yield piece
        if sys.stderr.isatty() and time.monotonic() - start > _PROGRESS_AFTER_S:
            break
    else:
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task(escape(Path(file).name), total=None if file == "-" else 1)
        for piece in pieces:
            bar.update(task, completed=recording.progress)
            yield piece
