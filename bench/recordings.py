"""Scores the shipped models, the rules and the published methods on the real recordings.

Usage: python bench/recordings.py FOLDER [TABLE...]. FOLDER holds `manifest.csv`, `rooms.csv` and
the recordings that they list.
"""

from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path
from typing import Any

import click
import numpy as np

import wibreath
from wibreath.evaluation import evaluate
from wibreath.methods import NAMES
from wibreath.present.scores import presence_table, score_table
from wibreath.vitals.spans import EVENT_KINDS, reviewed


def _print(manifest: Path, pool: Executor, *methods: str, **settings: Any) -> None:
    study = evaluate(manifest, methods or ("auto",), executor=pool, **settings)
    rows = [
        ({"method": method, "group": group}, s) for (method, group), s in study.scores().items()
    ]
    print(f"{manifest.name} {settings}", score_table(rows), presence_table(rows), sep="\n\n")


def default(folder: Path, pool: Executor) -> None:
    for name in ("manifest.csv", "rooms.csv"):
        for model in (None, "rules"):
            _print(folder / name, pool, model=model)


def methods(folder: Path, pool: Executor) -> None:
    _print(folder / "manifest.csv", pool, *NAMES, gate=False, window_s=30, hop_s=5)


def single(folder: Path, _: Executor) -> None:
    """The one recording of two people, and the one with breath holds."""
    couple = wibreath.read(folder / "intel5300/pinjen/two-people.dat")
    people = [r.details["people"] for r in wibreath.analyze(couple, people=2, max_bpm=45)]
    rates_bpm = [[own["rate_bpm"] for own in both] for both in people if len(both) == 2]
    print(f"two people: {np.nanmedian(np.array(rates_bpm, float), axis=0).round()} bpm")

    monitor = wibreath.Monitor()
    readings = monitor.push_capture(wibreath.read(folder / "intel5300/pinjen/breath-holds.dat"))
    spans = [span for r in readings + monitor.finish() for span in reviewed(r.details)]
    starts_s = sorted({r.details["apnea_start_s"] for r in readings if r.state == "apnea"})
    print(f"breath holds: live at {starts_s}; {[s for s in spans if s.kind in EVENT_KINDS]}")


TABLES = {table.__name__: table for table in (default, methods, single)}


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("tables", nargs=-1, type=click.Choice(list(TABLES)))
def main(folder: Path, tables: tuple[str, ...]) -> None:
    with ProcessPoolExecutor() as pool:
        for name in tables or TABLES:
            TABLES[name](folder, pool)


if __name__ == "__main__":
    main()
