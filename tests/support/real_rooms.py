"""Real chests added to real empty rooms, real nights through a simulated link, and their scores.

None of this shares code with the simulator or the training.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, percentile_filter

from real_chests import FREQ_HZ, LIGHT_M_S, STRONG, clear_pauses, count, through_link
from wibreath import Capture, Monitor
from wibreath.nights.history.reader import history_of
from wibreath.nights.history.selection import Selection
from wibreath.nights.night import Night, add_up
from wibreath.nights.sleep_record import SleepRecord
from wibreath.update import Update

STRENGTHS = {"strong": 0.25, "weak": 0.12}
ROOMS = (
    "esp32/pulse/resp_vacio.csv.gz",
    "esp32/pulse/vacio_01.csv.gz",
    "esp32/pulse/vacio_03.csv.gz",
    "rooms/c3/empty-143550.csv.gz",
    "rooms/c3/empty-151245.csv.gz",
    "empty/esp32-14.npz",
)


def looped(room, duration_s):
    """Pieces that play a recording forward and backward in turn."""
    t, period_s = room.t - room.t[0], room.duration_s * (1 + 1 / len(room))
    ways = (t, room.csi), (t[-1] - t[::-1], room.csi[::-1])
    for number in range(int(duration_s / period_s) + 1):
        t, csi = ways[number % 2]
        if (kept := t + number * period_s < duration_s).any():
            yield replace(room, t=t[kept] + number * period_s, csi=csi[kept], breaks=())


def in_room(room, chest, amplitude, seed):
    """The room's packets, each times 1 plus the two paths of a chest that is sampled at 10 Hz."""
    rng = np.random.default_rng(seed)
    pieces = list(looped(room, len(chest) / 10))
    t, csi = np.concatenate([p.t for p in pieces]), np.concatenate([p.csi for p in pieces])
    freq_hz = np.linspace(*FREQ_HZ[[0, -1]], csi.shape[2]) if room.freq_hz is None else room.freq_hz
    rise_m = 0.01 * np.interp(t, np.arange(len(chest)) / 10, chest)

    def path(detour_m):
        turns = np.outer(detour_m - rise_m, freq_hz / LIGHT_M_S) % 1
        return np.exp(-2j * np.pi * turns.astype(np.float32))[:, None]

    paths = path(rng.uniform(2, 5)) + 0.4 * path(rng.uniform(6, 14))
    return Capture(t, csi * (1 + amplitude * paths), freq_hz)


def night_through_link(chest, seed):
    """At half past each hour the sleeper turns over."""
    t = np.arange(len(chest)) / 10
    turned = np.clip((t % 3600 - 1800) / 4, 0, 1)
    return through_link([chest + 15 * np.where(t // 3600 % 2, 1 - turned, turned)], STRONG, seed)


def with_a_pause(capture, start_s, length_s, seed):
    """The packets of that time in a random order, which keeps their noise and ends the breaths."""
    order = np.arange(len(capture))
    own = order[slice(*np.searchsorted(capture.t, [start_s, start_s + length_s]))]
    np.random.default_rng(seed).shuffle(own)
    return replace(capture, csi=capture.csi[order])


class Followed(NamedTuple):
    """`events` are the review's, as rows of a start and an end, and `pauses` some of them."""

    night: Night
    record: SleepRecord
    events: np.ndarray
    pauses: np.ndarray
    t: np.ndarray
    states: np.ndarray
    rates_bpm: np.ndarray


def follow(pieces, **settings):
    """What the live look said of some captures, and what `wibreath nights` would."""
    monitor = Monitor(**settings)
    readings = [replace(r, waveform=None) for each in pieces for r in monitor.push_capture(each)]
    with history_of(Update(r, r.t) for r in readings + monitor.finish()) as history:
        record = next(iter(history.records(Selection()).values()))
    events = sorted(record.events.values())
    return Followed(
        add_up(record, "", None),
        record,
        np.reshape([event.span for event in events], (-1, 2)),
        np.reshape([event.span for event in events if event.kind == "pause"], (-1, 2)),
        np.array([r.t for r in readings]),
        np.array([r.state for r in readings]),
        np.array([r.rate_bpm for r in readings], float),
    )


def overlapped(spans, others, within_s=0):
    """For each span, whether one of the others comes that near to it."""
    (start, end), (first, last) = (np.reshape(each, (-1, 2)).T for each in (spans, others))
    return ((start[:, None] < last + within_s) & (end[:, None] > first - within_s)).any(axis=1)


def dips(chest, share=0.7, shortest_s=6):
    """Where the swing over 4 s stays under a share of what is usual in the two minutes around."""
    swing = maximum_filter1d(chest, 40) - minimum_filter1d(chest, 40)
    low = swing < share * percentile_filter(swing, 85, 1200)
    runs = np.flatnonzero(np.diff(low, prepend=False, append=False)).reshape(-1, 2) / 10
    return runs[np.diff(runs)[:, 0] >= shortest_s]


def score_in_room(room, chest, amplitude, seed):
    """Counts for a stretch of the apnea patient, or for another patient."""
    seen, seconds = (
        follow([in_room(room, chest["value"], amplitude, seed)]),
        len(chest["value"]) / 10,
    )
    if "pauses_s" not in chest:
        invented = np.sum(~overlapped(seen.events, dips(chest["value"])))
        return Counter(invented=invented, other_s=seconds)
    live = count(chest, seen.t, seen.states, seen.rates_bpm)
    found = overlapped(clear_pauses(chest), seen.events).sum()
    return Counter(
        pauses=live.pauses,
        found=found,
        live=live.found,
        false=np.sum(~overlapped(seen.pauses, chest["arguable_s"])),
        live_false=live.false,
        unwarned=int(2 * found < live.pauses and (seen.night.pauses_visible_share or 0) >= 0.8),
        occupied_s=seen.night.occupied_s,
        patient_s=seconds,
    )


def score_night(night, seed):
    """The summary, the scored events an hour, and counts of those found and of those right."""
    seen, scored = follow([night_through_link(night["value"], seed)]), night["events_s"]
    epochs = np.minimum(seen.events.mean(axis=1) // 30, len(night["asleep"]) - 1).astype(int)
    right = overlapped(seen.events[night["asleep"][epochs] > 0], scored, 5)
    found = overlapped(scored, seen.events, 5)
    counts = Counter(scored=len(scored), found=found.sum(), asleep=len(right), right=right.sum())
    return seen.night, 36_000 * len(scored) / len(night["value"]), counts
