"""Gathers all that the two models learn from."""

from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import Executor
from itertools import chain
from typing import NamedTuple

import numpy as np

from examples import Examples, Recording, lookalike, recorded, simulated, spliced
from rooms import recorded_rooms, simulated_room
from windows import Room, Window, mixed

_SIMULATED_SHARE = 0.45
_WINDOWS_PER_JOB = 1000
# So many windows set the thresholds for each that trains the review.
_SPARE_SHARE = 0.15


class Size(NamedTuple):
    """How many of each kind of lesson there are, and of the review's steps of learning."""

    scenes: int
    lookalikes: int
    splices: int
    rooms: int
    windows: int
    steps: int


class Lessons(NamedTuple):
    """`examples` are for the live look. The review never learns from the `spare` windows."""

    examples: list[Examples]
    windows: list[Window]
    spare: list[Window]


def gather(recordings: Sequence[Recording], size: Size, pool: Executor) -> Lessons:
    numbers = range(len(recordings))
    rooms = [
        *chain(*pool.map(recorded_rooms, recordings, numbers)),
        *chain(*pool.map(simulated_room, range(size.rooms), chunksize=10)),
    ]
    chosen = _choose(rooms, round(size.windows * (1 + _SPARE_SHARE)))
    jobs = [chosen[n : n + _WINDOWS_PER_JOB] for n in range(0, len(chosen), _WINDOWS_PER_JOB)]
    made = list(chain(*pool.map(_mix, jobs, range(len(jobs)))))
    lessons = Lessons([], made[: size.windows], made[size.windows :])
    for examples, windows in chain(
        pool.map(recorded, recordings, numbers),
        pool.map(simulated, range(size.scenes), chunksize=10),
    ):
        lessons.examples.extend(examples)
        lessons.windows.extend(windows)
    lessons.examples.extend(
        chain(*pool.map(spliced, [recordings] * size.splices, range(size.splices)))
    )
    lessons.examples.extend(pool.map(lookalike, range(size.lookalikes), chunksize=10))
    return lessons


def _choose(rooms: Sequence[Room], count: int) -> list[Room]:
    """A rig's share grows with the root of its rooms, so that a small one still counts."""
    by_rig = defaultdict(list)
    for room in rooms:
        by_rig[room.rig].append(room)
    rigs = list(by_rig.values())
    shares = np.sqrt([len(own) * bool(own[0].rig) for own in rigs])
    shares *= (1 - _SIMULATED_SHARE) / (shares.sum() or 1)
    shares[list(by_rig).index("")] = 1 - shares.sum()
    rng = np.random.default_rng(6)
    return [rigs[n][rng.integers(len(rigs[n]))] for n in rng.choice(len(rigs), count, p=shares)]


def _mix(rooms: Sequence[Room], seed: int) -> list[Window]:
    rng = np.random.default_rng([7, seed])
    return [mixed(room, rng) for room in rooms]
