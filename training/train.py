"""Trains the state model, its rules and the review's model, and scores them on left-out rigs.

Usage: python training/train.py MANIFEST... It takes about an hour of CPU time, and 8 GB of memory.
"""

import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import click

import network
import review_network
from examples import trainable_recordings
from lessons import Size, gather
from regression import fit_rules
from thresholds import set_thresholds
from validation import validate_live_look, validate_review
from wibreath.review.model import SHIPPED_MODEL as SHIPPED_REVIEW
from wibreath.state.model import SHIPPED_MODEL
from wibreath.state.rules import SHIPPED_RULES

FULL = Size(scenes=2400, lookalikes=1060, splices=120, rooms=800, windows=52_000, steps=8000)
MINIATURE = Size(scenes=32, lookalikes=4, splices=1, rooms=4, windows=400, steps=20)
MANIFEST = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command()
@click.argument("manifests", type=MANIFEST, nargs=-1)
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The state model's file. The other two go beside it.  [default: replace the shipped ones]",
)
@click.option("--miniature", is_flag=True, help="Take every step in seconds, to useless models.")
def main(manifests: tuple[Path, ...], out: Path | None, miniature: bool) -> None:
    if miniature and not out:
        raise click.UsageError("give --out, lest a miniature replace the shipped models")
    if not (manifests or miniature):
        raise click.UsageError("give a manifest; the simulator alone teaches too little")
    manifests, size = tuple(path.absolute() for path in manifests), MINIATURE if miniature else FULL
    rules_out, review_out = (
        out.with_name(shipped.name) if out else shipped
        for shipped in (SHIPPED_RULES, SHIPPED_REVIEW)
    )
    recordings = [r for manifest in manifests for r in trainable_recordings(manifest)]
    with ProcessPoolExecutor() as pool:
        lessons = gather(recordings, size, pool)
        fitting = pool.submit(network.fit, lessons.examples, out or SHIPPED_MODEL)
        fit_rules(lessons.examples, rules_out)
        review = review_network.fit(lessons.windows, size.steps)
        thresholds = set_thresholds(review, lessons.spare)
        review_network.save(review, thresholds, review_out)
        click.echo(f"{thresholds}\n")
        fitting.result()
        click.echo(validate_live_look(lessons.examples, recordings, manifests, pool))
    click.echo(validate_review(lessons, size.steps, thresholds))


if __name__ == "__main__":
    main()
