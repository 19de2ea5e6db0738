"""Real chests through a simulated radio, and their score.

The link shares no code with `wibreath.sim`, on which the state model is trained.
"""

from dataclasses import astuple, dataclass, replace
from itertools import pairwise

import numpy as np

from wibreath import Capture, Monitor, Room, analyze
from wibreath.vitals.spans import EVENT_KINDS, reviewed

STRONG, WEAK = 0.12, 0.03

FREQ_HZ = 2.437e9 + 312.5e3 * np.r_[-26:0, 1:27]
PACKET_RATE_HZ = 25
LIGHT_M_S = 299_792_458


def through_link(chests, amplitude, seed, direct_m=3.0, antennas=1):
    """One link's packets. `chests` are waveforms at 10 Hz, and `direct_m` the link's length."""
    rng = np.random.default_rng(seed)
    count = min(map(len, chests)) * PACKET_RATE_HZ // 10
    t = (np.arange(count) + rng.uniform(0, 0.4, count)) / PACKET_RATE_HZ

    def path(length_m):
        turns = np.multiply.outer(np.asarray(length_m) - direct_m, FREQ_HZ / LIGHT_M_S) % 1
        at_antennas = np.exp(1j * np.pi * rng.uniform(-1, 1) * np.arange(antennas))
        phasors = np.exp(-2j * np.pi * turns.astype(np.float32))
        return phasors[..., None, :] * at_antennas[:, None].astype(np.complex64)

    csi = path(direct_m) + sum(rng.uniform(0.075, 0.25) * path(rng.uniform(5, 25)) for _ in "1234")
    for chest in chests:
        rise_m = 0.01 * np.interp(t, np.arange(len(chest)) / 10, chest)
        near, far = path(rng.uniform(4, 7) - rise_m), path(rng.uniform(8, 16) - rise_m)
        csi = csi + amplitude * (near + 0.4 * far)
    csi += 0.015 * rng.standard_normal((*csi.shape, 2), np.float32).view(np.complex64)[..., 0]
    slope = np.outer(rng.normal(0, 0.01, count), np.arange(len(FREQ_HZ)))
    phase = (rng.uniform(0, 2 * np.pi, (count, 1)) + slope).astype(np.float32)
    gain = np.where(rng.random((count, 1)) < 0.02, 1.2, 1).astype(np.float32)
    return Capture(t - t[0], csi * (gain * np.exp(1j * phase))[:, None], FREQ_HZ)


def true_bpm(breaths_s, t):
    """60 over the mean interval of the breaths in the 30 s before each time."""
    first, stop = np.searchsorted(breaths_s, [t - 30, t], "right")
    known = stop - first > 1
    span_s = breaths_s[stop - 1] - breaths_s[np.minimum(first, len(breaths_s) - 1)]
    return np.divide(60 * (stop - first - 1), span_s, np.full(len(t), np.nan), where=known)


@dataclass(frozen=True)
class Counts:
    seconds: int = 0
    hits: int = 0
    absent: int = 0
    followed: int = 0
    pauses: int = 0
    found: int = 0
    flags: int = 0
    false: int = 0
    reviewed: int = 0

    def __add__(self, other):
        return Counts(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


def clear_pauses(chest):
    return [(start, end) for start, end in chest["pauses_s"] if start > 60 and end < 595]


def count(chest, t, states, rates_bpm):
    """Scores one file of chests: a patient with marked breaths, or a stretch with pauses."""
    t, states = np.asarray(t), np.asarray(states)
    apnea = states == "apnea"
    onsets_s = t[1:][[now and not before for before, now in pairwise(apnea)]]
    marked = "breaths_s" in chest
    scored = t >= (45 if marked else 60)
    hits, clear, arguable = 0, [], []
    if marked:
        errors_bpm = np.array(rates_bpm, float) - true_bpm(chest["breaths_s"], t)
        hits = np.sum(abs(errors_bpm[scored]) <= 2)
    else:
        clear, arguable = clear_pauses(chest), chest["arguable_s"]
    return Counts(
        seconds=int(scored.sum()),
        hits=int(hits),
        absent=int(np.sum(states[scored] == "absent")),
        followed=int(np.sum((apnea | (states == "breathing"))[scored])),
        pauses=len(clear),
        found=sum(bool(apnea[(t >= start) & (t <= end + 5)].any()) for start, end in clear),
        flags=len(onsets_s),
        false=sum(not any(start <= s <= end + 5 for start, end in arguable) for s in onsets_s),
    )


def score_chests(files, amplitude, first_seed=0, **settings):
    """Plays each file through a link of its own."""
    counts = Counts()
    for seed, file in enumerate(sorted(files), first_seed):
        chest = dict(np.load(file))
        readings = analyze(through_link([chest["value"]], amplitude, seed), **settings)
        counts += count(chest, *zip(*((r.t, r.state, r.rate_bpm) for r in readings), strict=True))
    return counts


def follow_pair(one, other, seed, antennas=1):
    """The times, and for each place in `details.people` its states, rates and events."""
    chests = [chest["value"] for chest in (one, other) if chest]
    monitor = Monitor(people=2)
    readings = monitor.push_capture(through_link(chests, STRONG, seed, antennas=antennas))
    events = [[], []]
    for reading in readings + monitor.finish():
        for own, details in zip(events, reading.details["people"], strict=False):
            own += [span for span in reviewed(details) if span.kind in EVENT_KINDS]
    nobody = {"state": "absent", "rate_bpm": None}
    people = [[*r.details["people"], nobody, nobody][:2] for r in readings]
    states = np.array([[own["state"] for own in both] for both in people]).T
    rates_bpm = np.array([[own["rate_bpm"] for own in both] for both in people], float).T
    return np.array([r.t for r in readings]), states, rates_bpm, events


def both_hit(one, other, seed, antennas=1):
    """From 60 s on, the share of seconds with both rates within 2 bpm, in one order throughout."""
    t, _, rates_bpm, _ = follow_pair(one, other, seed, antennas)
    true = np.array([true_bpm(chest["breaths_s"], t) for chest in (one, other)])
    return max(
        (abs(rates_bpm - order) <= 2).all(axis=0)[t >= 60].mean() for order in (true, true[::-1])
    )


def second_rate(chest, seed):
    """The share of seconds in which someone alone gives two rates."""
    t, _, rates_bpm, _ = follow_pair(chest, None, seed)
    return np.isfinite(rates_bpm).all(axis=0)[t >= 60].mean()


def beside(patient, partner, seed):
    """The patient's counts, in the place that does not follow the partner's rate."""
    t, states, rates_bpm, events = follow_pair(patient, partner, seed)
    own = np.sum(abs(rates_bpm - true_bpm(partner["breaths_s"], t)) <= 2, axis=1).argmin()
    played = patient | {
        "pauses_s": [pause for pause in patient["pauses_s"] if pause[1] < t[-1] - 5]
    }
    found = sum(
        any(span.start_s < end and span.end_s > start for span in events[own])
        for start, end in clear_pauses(played)
    )
    return replace(count(played, t, states[own], rates_bpm[own]), reviewed=found)


def in_turns(chest, seed, amplitude=STRONG, links=3):
    """Each link sees the chest move for its share of the time, and otherwise sees it rest."""
    value = chest["value"]
    turn = np.arange(len(value)) * links // len(value)
    return [through_link([value * (turn == n)], amplitude, links * seed + n) for n in range(links)]


def count_room(chest, captures):
    room = Room(map(str, range(len(captures))), wait_s=np.inf)
    readings = [r for n, own in enumerate(captures) for r in room.push_capture(own, str(n))]
    return count(chest, *zip(*((r.t, r.state, r.rate_bpm) for r in readings), strict=True))
