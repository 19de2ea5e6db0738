"""Scores what a night counts: on real nights, in real rooms, and where nothing happens.

Usage: python bench/review.py FOLDER [TABLE...]. FOLDER holds `chests` as for chests.py,
`recordings` as for recordings.py, and `nights`. A night is an .npz file with a 10 Hz waveform
`value`, the starts and ends `events_s`, and a flag `asleep` for each 30 s.

The table `cuts` makes pauses in real recordings by shuffling their packets. That also removes slow
noise, which flatters its figure.
"""

import sys
from collections import Counter
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from pathlib import Path

import click
import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "support"))

import real_rooms as real
import simulated_rooms as simulated
import wibreath
from wibreath.evaluation import read_manifest
from wibreath.nights.intervals import overlap_s

NIGHT_S = 8 * 3600
CUT_S = 20


def load(folder: Path, pattern: str) -> dict[str, dict]:
    return {file.stem: dict(np.load(file)) for file in sorted(folder.glob(f"{pattern}.npz"))}


def total(counts: list[Counter]) -> Counter:
    return sum(counts, Counter())


def nights(folder: Path, seed: int, pool: Executor) -> None:
    by_name, errors = load(folder / "nights", "*"), []
    scores = pool.map(real.score_night, by_name.values(), range(seed, seed + len(by_name)))
    for name, (night, scored, c) in zip(by_name, scores, strict=True):
        errors.append(abs((night.disturbances_per_hour or 0) - scored))
        print(
            f"{name}: {night.disturbances_per_hour} an hour against {scored:.1f}; "
            f"found {c['found']} of {c['scored']}; right {c['right']} of {c['asleep']}; "
            f"visible {night.disturbances_visible_share:.0%}"
        )
    print(f"mean error of the index: {np.mean(errors):.1f}")


def _in_room(folder: Path, amplitude: float, seed: int, number: int) -> Counter:
    """Each room gets two stretches of the apnea patient, and two other patients."""
    room, counts = wibreath.read(folder / "recordings" / real.ROOMS[number]), []
    for group, name in enumerate(("santa-fe-*", "bidmc-*")):
        chests = list(load(folder / "chests", name).values())
        for turn in (2 * number, 2 * number + 1):
            chest = chests[(seed + turn) % len(chests)]
            counts.append(real.score_in_room(room, chest, amplitude, [seed, group, turn]))
    return total(counts)


def rooms(folder: Path, seed: int, pool: Executor) -> None:
    for strength, amplitude in real.STRENGTHS.items():
        by_room = list(pool.map(partial(_in_room, folder, amplitude, seed), range(len(real.ROOMS))))
        for name, c in (*zip(real.ROOMS, by_room, strict=True), ("all", total(by_room))):
            print(
                f"{strength}, {name}: of {c['pauses']} found {c['found']}, live {c['live']}; "
                f"false {c['false']}, live {c['live_false']}; unwarned {c['unwarned']}; "
                f"invented {3600 * c['invented'] / c['other_s']:.1f} an hour; "
                f"occupied {c['occupied_s'] / c['patient_s']:.0%}"
            )


def _with_cuts(path: Path, seed: int) -> Counter:
    capture = wibreath.read(path)
    whole = real.follow([capture])
    visible = whole.record.reviewed("visible")
    counts = Counter(
        s=capture.duration_s, visible_s=np.diff(visible).sum(), events=len(whole.events)
    )
    for start_s in range(40, int(capture.duration_s) - 2 * CUT_S, 45):
        cut = [(start_s, start_s + CUT_S)]
        where = "visible" if overlap_s(visible, cut)[0] > CUT_S / 2 else "hidden"
        seen = real.follow([real.with_a_pause(capture, start_s, CUT_S, seed)])
        counts.update({where: 1, f"{where} found": int(real.overlapped(cut, seen.events)[0])})
    return counts


def cuts(folder: Path, seed: int, pool: Executor) -> None:
    entries = read_manifest(folder / "recordings" / "manifest.csv")
    paths = [e.path for e in entries if (e.group, e.truth) == ("esp32", "breathing")]
    c = total(list(pool.map(partial(_with_cuts, seed=seed), paths)))
    print(
        f"paced ESP32 recordings: visible {c['visible_s'] / c['s']:.0%} of {c['s'] / 60:.0f} min, "
        f"with {c['events']} events. Cut pauses found: {c['visible found']} of {c['visible']} in "
        f"visible time, {c['hidden found']} of {c['hidden']} elsewhere"
    )


def _empty(path: Path, duration_s: float | None = None) -> Counter:
    room = wibreath.read(path)
    seen = real.follow(real.looped(room, duration_s) if duration_s else [room])
    return Counter(
        s=seen.t[-1],
        occupied_s=seen.night.occupied_s,
        live_s=np.diff(seen.record.intervals["occupied"]).sum(),
        rate_s=np.isfinite(seen.rates_bpm).sum(),
        events=len(seen.events),
        judged=seen.night.pauses_per_hour is not None,
    )


def _print_empty(title: str, counts: list[Counter]) -> None:
    c, rated = total(counts), sum(bool(each["rate_s"]) for each in counts)
    print(
        f"{title}: {rated} of {len(counts)} get a rate ({c['rate_s'] / c['s']:.1%} of the time); "
        f"occupied {c['occupied_s'] / c['s']:.1%}, live {c['live_s'] / c['s']:.1%}; "
        f"{c['events']} events; {c['judged']} judged nights"
    )


def empty(folder: Path, seed: int, pool: Executor) -> None:
    paths = sorted((folder / "recordings" / "empty").iterdir())
    _print_empty("real empty rooms", list(pool.map(_empty, paths)))
    _print_empty("each looped for 15 min", list(pool.map(partial(_empty, duration_s=900), paths)))


def hours(folder: Path, seed: int, pool: Executor) -> None:
    paths = [folder / "recordings" / name for name in real.ROOMS]
    counts = list(pool.map(partial(_empty, duration_s=NIGHT_S), paths))
    _print_empty("the six rooms, each looped for 8 h", counts)


def gain(folder: Path, seed: int, pool: Executor) -> None:
    seen = list(pool.map(simulated.with_a_truncated_gain, range(seed, seed + 80)))
    rated, events = (
        sum(np.isfinite(s.rates_bpm).any() for s in seen),
        sum(len(s.events) for s in seen),
    )
    print(f"a truncated gain: {rated} of {len(seen)} empty rooms get a rate; {events} events")


def leaving(folder: Path, seed: int, pool: Executor) -> None:
    seen = list(pool.map(simulated.leaving_the_bed, range(seed, seed + 120)))
    events, live = sum(bool(len(s.events)) for s in seen), sum("apnea" in s.states for s in seen)
    print(f"leaving the bed: an event in {events} of {len(seen)} rooms, and `apnea` in {live}")


TABLES = {f.__name__: f for f in (nights, rooms, cuts, empty, hours, gain, leaving)}


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("tables", nargs=-1, type=click.Choice(list(TABLES)))
@click.option("--first-seed", default=0, help="Another gives other links, and other pairings.")
def main(folder: Path, tables: tuple[str, ...], first_seed: int) -> None:
    with ProcessPoolExecutor() as pool:
        for name in tables or TABLES:
            TABLES[name](folder, first_seed, pool)


if __name__ == "__main__":
    main()
