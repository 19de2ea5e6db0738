"""Scores both looks on people and rigs that were left out of their training."""

import tempfile
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path

import numpy as np

import network
import review_network
from examples import Examples, Recording
from lessons import Lessons
from thresholds import Answers
from wibreath.evaluation import Entry, Study, Trials, evaluate, read_manifest
from wibreath.present.scores import confidence_table, presence_table, score_table
from wibreath.review.model import Thresholds

PEOPLE_FOLDS = ("first", "second", "third")
# Each review that is only compared with another learns for this share of the shipped one's steps.
_BRIEF_SHARE = 0.25


def validate_live_look(
    examples: Sequence[Examples],
    recordings: Sequence[Recording],
    manifests: Sequence[Path],
    pool: Executor,
) -> str:
    entries = [entry for manifest in manifests for entry in read_manifest(manifest)]
    held_out, tables = _trials(examples, entries, _folds(recordings), pool), []
    named_rigs = {r.rig for r in recordings if r.person != r.rig}
    for title, skipped in (("people", named_rigs), ("rigs", set(PEOPLE_FOLDS))):
        if trials := [t for fold, own in held_out.items() if fold not in skipped for t in own]:
            study = Study(trials)
            rows = [({"left out": title, "group": g}, s) for (_, g), s in study.scores().items()]
            tables += [score_table(rows), presence_table(rows), confidence_table(study)]
    return "\n\n".join(tables)


def validate_review(lessons: Lessons, steps: int, thresholds: Thresholds) -> str:
    """Simulated sleepers in each rig's noise, for a review that has seen it and one that hasn't."""
    steps, lines = max(round(_BRIEF_SHARE * steps), 1), []
    with_all = review_network.fit(lessons.windows, steps)
    for rig in sorted({window.rig for window in lessons.spare} - {""}):
        without = review_network.fit([w for w in lessons.windows if w.rig != rig], steps)
        for title, review in (("seen", with_all), ("left out", without)):
            answers = Answers(review, [w for w in lessons.spare if w.rig == rig])
            imagined = answers.imagined_share("visible", thresholds.arrives)
            lines.append(
                f"review, {rig} {title}: found {np.mean(answers.pauses(thresholds)[0]):.0%}; "
                f"invented {answers.invented_per_hour(thresholds):.1f} an hour; "
                f"empty time that brings a sleeper {imagined:.2%}"
            )
    return "\n".join(lines)


def _trials(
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
        list(pool.map(network.fit, others, models))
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
