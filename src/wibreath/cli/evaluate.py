"""`wibreath evaluate`: score methods on labelled recordings."""

import contextlib
import dataclasses
import json
import multiprocessing
import os
import signal
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path
from typing import Any

import click
from rich.console import Console
from rich.progress import Progress

from wibreath.cli.options import OUTPUT_FILE, monitor_options
from wibreath.errors import WibreathError
from wibreath.evaluation import Entry, Problem, Score, Study, evaluate, read_manifest, score
from wibreath.methods import NAMES
from wibreath.present.plots import check_target
from wibreath.present.scores import confidence_table, presence_table, review_table, score_table

_METHODS = click.Option(
    ["--method"],
    type=click.Choice([*NAMES, "all"]),
    multiple=True,
    help="Repeatable.  [default: auto]",
)


@click.command()
@click.argument("manifest", type=click.Path(dir_okay=False, path_type=Path))
@monitor_options
@click.option("--group", "groups", multiple=True, metavar="NAME", help="Only this one. Repeatable.")
@click.option("--per-file", is_flag=True, help="Score each recording instead of each group.")
@click.option("--json", "as_json", is_flag=True, help="One line of JSON for each row.")
@click.option("--plot", type=OUTPUT_FILE, help="Draw the errors, and the hits by confidence.")
@click.option(
    "-j",
    "--jobs",
    type=click.IntRange(1),
    metavar="N",
    help="Processes.  [default: one for each core]",
)
def command(
    manifest: Path,
    settings: dict[str, Any],
    groups: tuple[str, ...],
    per_file: bool,
    as_json: bool,
    plot: Path | None,
    jobs: int | None,
) -> None:
    """Score methods on labelled recordings.

    MANIFEST is CSV with the columns path, group, truth (breathing, still, empty, motion or
    unknown) and rate_bpm. A `reference` column may name a belt's waveform, as CSV with the columns
    t,value. Every whole second from 30 s to a recording's end is one trial.
    """
    chosen = settings.pop("method", ()) or ("auto",)
    methods = NAMES if "all" in chosen else chosen
    entries = _select(manifest, groups)
    if plot:
        check_target(plot)
    console = Console(stderr=True)
    with (
        _executor(min(jobs or _usable_cores(), len(entries))) as executor,
        Progress(console=console, transient=True, disable=not console.is_terminal) as progress,
    ):
        task = progress.add_task("Scoring", total=len(entries))
        study = evaluate(
            entries,
            methods,
            executor=executor,
            on_file=lambda _: progress.advance(task),
            **settings,
        )
    folder = manifest.absolute().parent
    _report(study.problems, folder)
    if not study.trials:
        raise WibreathError(f"{manifest}: no recording could be scored")
    _print(study, folder, per_file, as_json)
    if plot:
        from wibreath.present.plots.evaluation import plot_study

        plot_study(study).savefig(plot)
    if any(problem.method is None for problem in study.problems):
        raise SystemExit(1)


# This command alone takes several methods.
command.params = [_METHODS if option.name == "method" else option for option in command.params]


def _select(manifest: Path, groups: tuple[str, ...]) -> list[Entry]:
    entries = read_manifest(manifest)
    known = sorted({entry.group for entry in entries})
    for group in groups:
        if group not in known:
            raise WibreathError(f"{manifest}: no group {group!r}; it has {', '.join(known)}")
    return [entry for entry in entries if entry.group in (groups or known)]


def _usable_cores() -> int:
    """A container or `taskset` may allow fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def _executor(jobs: int) -> Iterator[Executor | None]:
    if jobs == 1:
        yield None
        return
    # Workers start afresh, as forking beside the progress bar's thread is unsafe, and they die of
    # Ctrl-C at once and without a traceback.
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(jobs, context, signal.signal, (signal.SIGINT, signal.SIG_DFL)) as pool:
        yield pool


def _report(problems: list[Problem], folder: Path) -> None:
    """One line for each unreadable file, and one for all that a method refused alike."""
    refused = defaultdict(list)
    for problem in problems:
        name = os.path.relpath(problem.path, folder)
        if problem.method is None:
            click.echo(f"Not scored: {name}: {problem.cause}", err=True)
        else:
            refused[problem.cause].append(name)
    for cause, (first, *others) in refused.items():
        more = f" and {len(others)} more" if others else ""
        click.echo(f"Skipped {first}{more}: {cause}", err=True)


def _print(study: Study, folder: Path, per_file: bool, as_json: bool) -> None:
    rows: list[tuple[dict[str, str], Score]] = []
    if per_file:
        for trials in study.trials:
            path = os.path.relpath(trials.entry.path, folder)
            labels = {"method": trials.method, "group": trials.entry.group, "path": path}
            rows.append((labels, score([trials])))
    else:
        rows = [({"method": m, "group": g}, scored) for (m, g), scored in study.scores().items()]
    if as_json:
        for labels, scored in rows:
            click.echo(json.dumps({**labels, **dataclasses.asdict(scored)}, allow_nan=False))
    else:
        tables = score_table(rows), presence_table(rows), review_table(rows)
        click.echo("\n\n".join([*tables, confidence_table(study)]))
