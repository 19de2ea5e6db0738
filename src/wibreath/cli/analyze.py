"""`wibreath analyze`: recordings in, readings out."""

import sys
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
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
def command(files: tuple[str, ...], combine: bool, **options: Any) -> None:
    """Measure breathing in recordings. FILE may be - for standard input."""
    analysis = _Analysis(**options)
    analysis.check(files, combine)
    if combine:
        analysis.save(analysis.of_room(files), "room, by auto")
        return
    failed = False
    for file in files:
        try:
            found = analysis.of_file(file, several=len(files) > 1)
        except (WibreathError, OSError) as error:
            if isinstance(error, OSError) and not error.filename:
                raise  # The fault is the output's, so the next file would fare no better.
            reason = f"{file}: {error.strerror}" if isinstance(error, OSError) else error
            click.echo(f"Error: {reason}", err=True)
            failed = True
        else:
            analysis.save(*found)
    if failed:
        sys.exit(1)


@dataclass(frozen=True)
class _Analysis:
    """Prints readings as they come, and then their summary. The fields are the options."""

    settings: dict[str, Any]
    choices: dict[str, Any]
    as_json: bool
    plot: Path | None
    waveform: Path | None

    def check(self, files: tuple[str, ...], combine: bool) -> None:
        """Refuse bad settings and outputs once, before any file is read."""
        Monitor(**self.settings)
        for target in filter(None, (self.plot, self.waveform)):
            if len(files) > 1 and not combine:
                raise WibreathError("--plot and --waveform take one recording at a time")
            if target.exists() and any(Path(f).exists() and target.samefile(f) for f in files):
                raise WibreathError(f"{target}: that is the recording itself; name another file")
            check_folder(target)
        if self.plot:
            check_target(self.plot)

    def of_room(self, files: tuple[str, ...]) -> Timeline:
        from wibreath.cli.combine import combine

        recordings = {file: stream(file, **self.choices) for file in files}
        if len(recordings) < len(files):
            raise WibreathError("--combine takes each file once")
        summary = self._new_summary()
        for reading in combine(recordings, self.settings):
            self._show(reading, summary, named=False)
        self._echo(f"\nroom of {len(files)} files, by auto", *summary.lines())
        for file, recording in recordings.items():
            for line in input_notes(recording):
                click.echo(f"  {file}: {line}", err=True)
        return summary.timeline

    def of_file(self, file: str, several: bool) -> tuple[Timeline, str, Any]:
        """Gives the main link as `save` takes it. Among `several`, links are named by the file."""
        recording = stream(file, **self.choices)
        replay, coverage = Replay(self.settings, f"{file}:" if several else ""), Coverage()
        summaries, spectra = defaultdict[str, Summary](self._new_summary), {}
        for piece in _with_progress(file, recording):
            summary = summaries[piece.source]
            coverage.add(piece)
            for reading in replay.push(piece):
                self._show(reading, summary, named=several or len(summaries) > 1)
            estimate = replay.monitors[piece.source].estimate
            if estimate and "_spectrum" in estimate.details:
                spectra[piece.source] = estimate.details["_spectrum"]
        for link, closing in replay.finish():
            summaries[link].add(closing)
        if refusal := replay.refusals.get(main := recording.main_link):
            raise WibreathError(f"{file}: {refusal}")

        for link, monitor in replay.monitors.items():
            facts, refusal = recording.links[link], replay.refusals.get(link)
            name = file if len(summaries) == 1 else f"{file}, link {link}"
            heading = f"{name}: {facts.packets} packets in {facts.duration_s:.1f} s"
            lines = [refusal] if refusal else list(summaries[link].lines())
            hidden = coverage.gaps(link), coverage.restarts(link)
            lines += [f"{WARNING:<8} {text}" for text in hidden if text]
            self._echo(f"\n{heading}, by {monitor.method}", *lines)
        for text in coverage.handovers():
            self._echo(f"  {WARNING:<8} {text}")
        dropped = sum((monitor.dropped for monitor in replay.monitors.values()), Counter())
        for line in input_notes(recording, dropped):
            click.echo(f"  {line}", err=True)
        title = f"{click.format_filename(file, shorten=True)}, by {replay.monitors[main].method}"
        return summaries[main].timeline, title, spectra.get(main)

    def save(self, timeline: Timeline, title: str, spectrum: Any = None) -> None:
        if path := self.waveform:
            table = np.column_stack(timeline.waveform)
            np.savetxt(path, table, ("%.1f", "%.4f"), ",", header="t,value", comments="")
            if not len(table):
                click.echo(f"{path}: no breathing, so no samples; --no-gate gives all", err=True)
        if self.plot:
            from wibreath.present.plots.analysis import draw

            draw(timeline, title, spectrum).savefig(self.plot)

    def _new_summary(self) -> Summary:
        return Summary(keep_waveform=bool(self.plot or self.waveform))

    def _show(self, reading: Reading, summary: Summary, named: bool) -> None:
        if not is_closing(reading) and (self.as_json or summary.is_news(reading)):
            label = f"  [{reading.source}]" * named
            print(reading.to_json() if self.as_json else reading_line(reading) + label, flush=True)
        summary.add(reading)

    def _echo(self, heading: str, *lines: str) -> None:
        """With --json, stdout holds only readings."""
        click.echo("\n  ".join([heading, *lines]), err=self.as_json)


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
