"""Trains the state model, and scores it on people and rigs that it was not trained on.

Usage: python training/train.py MANIFEST... It takes about 30 minutes of CPU time.
"""

import os
import tempfile
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from itertools import chain
from pathlib import Path

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import click

from examples import Examples, Recording, recorded, simulated, spliced, trainable_recordings
from network import fit
from regression import fit_rules
from wibreath.evaluation import Entry, Study, Trials, evaluate, read_manifest
from wibreath.present.scores import confidence_table, presence_table, score_table
from wibreath.state.model import SHIPPED_MODEL

SCENES = 1600
SPLICES = 120
PEOPLE_FOLDS = ("first", "second", "third")
MANIFEST = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command()
@click.argument("manifests", type=MANIFEST, nargs=-1, required=True)
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), default=SHIPPED_MODEL)
def main(manifests: tuple[Path, ...], out: Path) -> None:
    recordings = [r for manifest in manifests for r in trainable_recordings(manifest.absolute())]
    with ProcessPoolExecutor() as pool:
        examples = list(
            chain(
                *pool.map(recorded, recordings, range(len(recordings))),
                *pool.map(spliced, [recordings] * SPLICES, range(SPLICES)),
                *pool.map(simulated, range(SCENES), chunksize=10),
            )
        )
        fitting = pool.submit(fit, examples, out)
        report(examples, recordings, manifests, pool)
        fitting.result()
    click.echo(f"For state/rules.py:\n{fit_rules(examples)}")


def report(
    examples: Sequence[Examples],
    recordings: Sequence[Recording],
    manifests: Sequence[Path],
    pool: Executor,
) -> None:
    entries = [entry for manifest in manifests for entry in read_manifest(manifest)]
    held_out = validate(examples, entries, _folds(recordings), pool)
    named_rigs = {r.rig for r in recordings if r.person != r.rig}
    for title, skipped in (("people", named_rigs), ("rigs", set(PEOPLE_FOLDS))):
        study = Study([t for fold, own in held_out.items() if fold not in skipped for t in own])
        rows = [({"left out": title, "group": g}, s) for (_, g), s in study.scores().items()]
        click.echo(
            "\n\n".join([score_table(rows), presence_table(rows), confidence_table(study), ""])
        )


def validate(
    examples: Sequence[Examples],
    entries: Sequence[Entry],
    folds: dict[str, set[Path]],
    pool: Executor,
) -> dict[str, list[Trials]]:
    """Score each fold's recordings with a model that saw nothing of them."""
    with tempfile.TemporaryDirectory() as folder:
        models = [Path(folder, f"{name}.onnx") for name in folds]
        others = [
            [e for e in examples if not e.origin or e.origin.path not in paths]
            for paths in folds.values()
        ]
        list(pool.map(fit, others, models))
        return {
            name: evaluate(
                [e for e in entries if e.path in paths], executor=pool, model=model
            ).trials
            for (name, paths), model in zip(folds.items(), models, strict=True)
        }


def _folds(recordings: Sequence[Recording]) -> dict[str, set[Path]]:
    """Each rig is a fold, and so is every third of the people who have names."""
    people = sorted({r.person for r in recordings if r.person != r.rig})
    folds: dict[str, set[Path]] = defaultdict(set)
    for recording in recordings:
        folds[recording.rig].add(recording.path)
        if recording.person in people:
            folds[PEOPLE_FOLDS[people.index(recording.person) % 3]].add(recording.path)
    return folds


if __name__ == "__main__":
    main()
