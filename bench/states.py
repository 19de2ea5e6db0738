"""How `auto` follows steps, pauses and departures of a simulated person.

The rooms are simulated too, unless recordings of empty rooms are named.
Usage: python bench/states.py [--model rules] [--strength-db LOW HIGH] [EMPTY_ROOM ...]
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import click
import numpy as np

import wibreath
from wibreath import Capture, Reading
from wibreath.sim import Impairments, Person, Scene, Walker, add_chest, simulate

EVENT_S = 40
DURATION_S = 100
FIRST_SEED = 5000

Readings = list[Reading]


def first_s(readings: Readings, wanted: Callable[[Reading], bool], after_s: float) -> float:
    return next((r.t - after_s for r in readings if r.t > after_s and wanted(r)), np.inf)


def last_rate_s(readings: Readings) -> float:
    return max(r.t for r in readings if r.rate_bpm) - EVENT_S


def is_apnea(reading: Reading) -> bool:
    return reading.state == "apnea"


def step(readings: Readings) -> dict[str, bool]:
    followed_s = first_s(readings, lambda r: abs((r.rate_bpm or 0) - 21) <= 1, EVENT_S)
    return {"followed in 30 s": followed_s <= 30, "no apnea": not any(map(is_apnea, readings))}


def pause(length_s: float) -> Callable[[Readings], dict[str, bool]]:
    def judge(readings: Readings) -> dict[str, bool]:
        starts_s = [r.details["apnea_start_s"] for r in readings if is_apnea(r)]
        resumed_s = first_s(readings, lambda r: r.rate_bpm is not None, EVENT_S + length_s + 3)
        if length_s < 10:
            return {"no apnea": not starts_s}
        return {
            "apnea by 15 s": first_s(readings, is_apnea, EVENT_S) <= 15,
            "start within 2 s": bool(starts_s) and abs(starts_s[0] - EVENT_S) <= 2,
            "rate again in 30 s": resumed_s + 3 <= 30,
        }

    return judge


def stops(readings: Readings) -> dict[str, bool]:
    return {"no rate after 20 s": last_rate_s(readings) < 20}


def leaves(readings: Readings) -> dict[str, bool]:
    states = [r.state for r in readings if r.t > EVENT_S]
    return {
        **stops(readings),
        "motion, then absent": "motion" in states and states[-1] == "absent",
        "no apnea": "apnea" not in states,
    }


STORIES = {
    "12 to 21 bpm": ({"rate_bpm": 12, "rate_steps": [(EVENT_S, 21)]}, step),
    "6 s pause": ({"pauses": [(EVENT_S, 6)]}, pause(6)),
    "10 s pause": ({"pauses": [(EVENT_S, 10)]}, pause(10)),
    "20 s pause": ({"pauses": [(EVENT_S, 20)]}, pause(20)),
    "stops": ({"pauses": [(EVENT_S, 999)]}, stops),
    "walks away": ({"leaves_s": EVENT_S}, leaves),
}


def room_with(person: Person, seed: int, empty_rooms: list[Capture]) -> Capture:
    if not empty_rooms:
        impairments = Impairments(gain_steps_per_min=1, bursts_per_min=1)
        scene = Scene(DURATION_S, [person], packet_rate_hz=50, impairments=impairments, seed=seed)
        return simulate(scene).capture
    room = empty_rooms[seed % len(empty_rooms)]
    # Forward and then backward, which doubles a short recording without a seam.
    t = np.concatenate([room.t, 2 * room.t[-1] - room.t[-2::-1]])
    csi = np.concatenate([room.csi, room.csi[-2::-1]])
    room = replace(room, t=t[t <= DURATION_S], csi=csi[t <= DURATION_S])
    return add_chest(room, person, seed=seed).capture


def exercise(runs: int, model: str | None) -> None:
    states = Counter[str]()
    for seed in range(FIRST_SEED, FIRST_SEED + runs):
        walker = Walker(repeats_bpm=np.random.default_rng(seed).uniform(15, 45))
        capture = simulate(Scene(60, [], [walker], packet_rate_hz=50, seed=seed)).capture
        states.update(reading.state for reading in wibreath.analyze(capture, model=model)[29:])
    print("exercise:", ", ".join(f"{s} {n / states.total():.0%}" for s, n in states.most_common()))


@click.command()
@click.argument("empty_rooms", nargs=-1)
@click.option("--model")
@click.option("--runs", default=30)
@click.option("--strength-db", nargs=2, default=(-15.0, -8.0), help="Of the chest's path.")
def main(
    empty_rooms: tuple[str, ...], model: str | None, runs: int, strength_db: tuple[float, float]
) -> None:
    rooms = [wibreath.read(path) for path in empty_rooms]
    for story, (changes, judge) in STORIES.items():
        results = []
        for seed in range(FIRST_SEED, FIRST_SEED + runs):
            rng = np.random.default_rng(seed)
            person = Person(rng.uniform(10, 22), variability=0.04, depth_variability=0.1)
            person = replace(person, strength_db=rng.uniform(*strength_db), **changes)
            readings = wibreath.analyze(room_with(person, seed, rooms), model=model)
            # Only breathing that was seen can be followed.
            if readings[EVENT_S - 1].rate_bpm:
                results.append(judge(readings))
        passed = [f"{check} {sum(r[check] for r in results)}" for check in results[0]]
        print(f"{story:13} of {len(results)} seen: {', '.join(passed)}", flush=True)
    exercise(runs, model)


if __name__ == "__main__":
    main()
