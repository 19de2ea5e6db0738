"""Real chests added to real empty rooms, real nights through a simulated link, and their scores.

None of this shares code with the simulator or the training.
"""

from dataclasses import replace

import numpy as np
from real_chests import FREQ_HZ, LIGHT_M_S, STRONG, through_link

from wibreath import Capture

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
