"""Scores the default method on real chests, played through a simulated radio.

Usage: python bench/chests.py FOLDER [TABLE...], where a table is one, two or rooms. FOLDER
holds `bidmc-*.npz` and `santa-fe-*.npz`, from the data sets that docs/accuracy.md names. Each has a
10 Hz waveform `value` that swings by about 1. The first kind adds the times `breaths_s`, and the
second the starts and ends `pauses_s` and `arguable_s`.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import click
import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "support"))

import real_chests as chests

LINKS = {"strong": chests.STRONG, "weak": chests.WEAK}


def pauses(counts: chests.Counts) -> str:
    return f"found {counts.found} of {counts.pauses}; {counts.false} of {counts.flags} flags false"


def rates(counts: chests.Counts) -> str:
    return f"hit {counts.hits / counts.seconds:.1%}; {counts.flags} false pauses"


def one(folder: Path, first_seed: int, model: str | None, pool: ProcessPoolExecutor) -> None:
    for link, amplitude in LINKS.items():
        files = [sorted(folder.glob(f"{name}-*.npz")) for name in ("santa-fe", "bidmc")]
        score = partial(
            chests.score_chests, amplitude=amplitude, first_seed=first_seed, model=model
        )
        patient, unpaced = pool.map(score, files)
        absent, followed = patient.absent / patient.seconds, patient.followed / patient.seconds
        shares = f"absent {absent:.1%}; followed {followed:.1%}"
        print(f"{link}, apnea patient: {pauses(patient)}; {shares}")
        print(f"{link}, unpaced: {rates(unpaced)}")


def two(patient: list, unpaced: list, seeds: range, pool: ProcessPoolExecutor) -> None:
    partners = unpaced[7:] + unpaced[:7]
    for antennas in (1, 3):
        shares = pool.map(partial(chests.both_hit, antennas=antennas), unpaced, partners, seeds)
        print(f"both rates, {antennas} antennas: {np.mean(list(shares)):.1%}")
    alone = np.mean(list(pool.map(chests.second_rate, unpaced, seeds)))
    print(f"a second rate when alone: {alone:.1%}")
    counts = sum(pool.map(chests.beside, patient, partners, seeds), chests.Counts())
    print(f"the patient beside a partner: {pauses(counts)}; the review found {counts.reviewed}")


def in_turns(chest: dict, seed: int) -> chests.Counts:
    return chests.count_room(chest, chests.in_turns(chest, seed))


def faint(chest: dict, seed: int) -> list[chests.Counts]:
    links = [chests.through_link([chest["value"]], chests.WEAK / 3, 2 * seed + n) for n in (0, 1)]
    return [chests.count_room(chest, some) for some in (links[:1], links[1:], links)]


def rooms(unpaced: list, seeds: range, pool: ProcessPoolExecutor) -> None:
    print(f"three links in turn: {rates(sum(pool.map(in_turns, unpaced, seeds), chests.Counts()))}")
    columns = zip(*pool.map(faint, unpaced, seeds), strict=True)
    for name, counts in zip(("first", "second", "both"), columns, strict=True):
        print(f"very weak links, {name}: {rates(sum(counts, chests.Counts()))}")


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("tables", nargs=-1, type=click.Choice(["one", "two", "rooms"]))
@click.option("--first-seed", default=0, help="Another gives other links.")
@click.option("--model", help="For the table `one`.")
def main(folder: Path, tables: tuple[str, ...], first_seed: int, model: str | None) -> None:
    patient, unpaced = (
        [dict(np.load(file)) for file in sorted(folder.glob(f"{name}-*.npz"))]
        for name in ("santa-fe", "bidmc")
    )
    seeds = range(first_seed, first_seed + len(unpaced))
    with ProcessPoolExecutor() as pool:
        if not tables or "one" in tables:
            one(folder, first_seed, model, pool)
        if not tables or "two" in tables:
            two(patient, unpaced, seeds, pool)
        if not tables or "rooms" in tables:
            rooms(unpaced, seeds, pool)


if __name__ == "__main__":
    main()
