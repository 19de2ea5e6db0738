"""Compare places for two boards around a simulated sleeper, who lies on the back or on a side.

python bench/placement.py [--rooms N]

x runs across the bed, y along it and z up, from the middle of the bed at the chest's height.
"""

import argparse

import numpy as np

import wibreath
from wibreath import sim

PLACES = {
    "either side, level": ((-1, 0, 0), (1, 0, 0)),
    "either side, 0.7 m up": ((-1, 0, 0.7), (1, 0, 0.7)),
    "one side, level": ((1, -1, 0), (1, 1, 0)),
    "one side, 0.7 m up": ((1, -1, 0.7), (1, 1, 0.7)),
}
POSTURES = {"back": (0, 0, 1), "side": (1, 0, 0)}  # The way in which the chest moves.
BREATH_MM = 5.0


def scene(boards: np.ndarray, movement: np.ndarray, seed: int) -> sim.Scene:
    """The simulator is flat, so the chest is turned about the link, into the boards' plane."""
    rng = np.random.default_rng(seed)
    legs = rng.uniform([-0.3, -0.3, -0.05], [0.3, 0.3, 0.05]) - boards
    link = boards[1] - boards[0]
    link_m = np.linalg.norm(link)
    along_m, off_m = legs[0] @ link / link_m, np.linalg.norm(np.cross(legs[0], link)) / link_m
    # Only movement across the Fresnel zones changes the path, and this is their normal.
    normal = (legs / np.linalg.norm(legs, axis=1, keepdims=True)).sum(axis=0)
    sleeper = sim.Person(
        rate_bpm=rng.uniform(10, 20),
        depth_mm=BREATH_MM * abs(normal @ movement) / np.linalg.norm(normal),
        position_m=(along_m, off_m),
        variability=0.05,
    )
    return sim.Scene(90, [sleeper], transmitter_m=(link_m, 0.0), seed=seed)


def outcome(room: sim.Scene) -> tuple[bool, bool]:
    """Whether the last reading has the right rate, and whether a pause would show."""
    *_, last = wibreath.analyze(sim.simulate(room).capture)
    is_right = abs((last.rate_bpm or 0) - room.people[0].rate_bpm) < 1
    return is_right, bool(last.details.get("pauses_visible"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rooms", type=int, default=40)
    seeds = range(parser.parse_args().rooms)
    for place, boards in PLACES.items():
        for posture, movement in POSTURES.items():
            rooms = (scene(np.array(boards), np.array(movement), seed) for seed in seeds)
            rates, pauses = np.mean([outcome(room) for room in rooms], axis=0)
            print(
                f"{place:<22} {posture:<5} rate {rates:4.0%}  pauses visible {pauses:4.0%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
