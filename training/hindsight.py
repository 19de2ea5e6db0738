"""What the review should have answered, from what is known to be true."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import expit

from wibreath.kernels.tuning import STREAM_RATE_HZ, WAVE_RATE_HZ
from wibreath.review.stretch import Hindsight
from wibreath.sim import Person
from wibreath.sim.breathing import within
from wibreath.state.pauses import SHORTEST_PAUSE_S

_EVER_S = 1e6
# Breaths this far over the noise at their own rate are half seen, and half found at all.
_CLEAR_DB, _FOUND_DB = 7.0, 2.5

PACED = Hindsight(1, np.nan, 0, 0, 0, 0, np.nan)


class Story(NamedTuple):
    """One sleeper's truth. `wave` is at the streams' rate, and the other arrays by the second.

    Attributes:
        dip: From 0 to 1, how surely a second lies in a pause or a shallow spell.
        usual: Whether breaths have their usual depth.
        shared: Whether a partner shows about as strongly, and so hides the sleeper's pauses.
    """

    wave: NDArray
    present: NDArray
    moving: NDArray
    waking: NDArray
    dip: NDArray
    pause: NDArray
    stopped: NDArray
    usual: NDArray
    rate_bpm: float = 15
    efforts: tuple = ()
    shared: bool = False

    @classmethod
    def of_nobody(cls, duration_s: int) -> "Story":
        return cls(np.zeros(duration_s * STREAM_RATE_HZ), *np.zeros((7, duration_s)))

    def part(self, first_s: int, length_s: int) -> "Story":
        wave = self.wave[first_s * STREAM_RATE_HZ :][: length_s * STREAM_RATE_HZ]
        return Story(wave, *(each[first_s:][:length_s] for each in self[1:8]), *self[8:])


def story_of(person: Person, wave: NDArray) -> Story:
    t, walk_s = np.arange(len(wave) // STREAM_RATE_HZ) + 0.5, person.walk_s
    outings = [(start_s, start_s + length_s) for start_s, length_s in person.trips]
    if person.arrives_s is not None:
        outings.append((-_EVER_S, person.arrives_s + walk_s))
    if person.leaves_s is not None:
        outings.append((person.leaves_s, _EVER_S))
    walks = [(s, walk_s) for out_s, in_s in outings for s in (out_s, in_s - walk_s)]
    efforts = tuple(s for s in (*walks, *person.movements, *person.turns) if -30 < s[0] < len(t))
    present = ~within(t, [(out_s + walk_s / 2, in_s - out_s - walk_s) for out_s, in_s in outings])
    (dip, pause, stopped), usual = np.zeros((3, len(t))), present.copy()
    for start_s, length_s, depth in (*((*each, 0) for each in person.pauses), *person.shallows):
        own = within(t, [(start_s, length_s)]) & present
        dip[own] = np.interp(length_s, [7, 10], [0, 1]) * np.interp(depth, [0.66, 0.78], [1, 0])
        pause[own], usual[own] = dip[own] * (depth == 0), False
        stopped[own] = np.clip(t[own] - start_s - SHORTEST_PAUSE_S + 1, 0, 1) * (depth == 0)
    moving, waking = within(t, efforts) * 1.0, within(t, person.waking) * 1.0
    by_second = (present * 1.0, moving, waking, dip, pause, stopped, usual)
    return Story(wave, *by_second, person.rate_bpm, efforts)


def label(story: Story, slopes: NDArray, heard: NDArray) -> NDArray:
    """[seconds, answers], with NaN where there is no right one."""
    clearness_db = _clearness_db(story, slopes)
    found = expit(uniform_filter1d(maximum_filter1d(clearness_db, 61), 21) - _FOUND_DB)
    calm = (maximum_filter1d(story.moving, 5) < 0.5) * (heard > 0.5)
    visible = expit((clearness_db - _CLEAR_DB) / 2) * calm * story.present * (not story.shared)
    events = np.where(story.shared, np.nan, [story.dip, story.pause, story.stopped])
    in_bed = story.present * found
    return np.transpose(Hindsight(in_bed, story.moving, story.waking, *events, visible))


def _clearness_db(story: Story, slopes: NDArray) -> NDArray:
    """A usual breath over all else near its rate, in the wave that shows it best."""
    seconds = len(story.present)
    clearness_db = np.full(seconds, -20.0)
    if not story.usual.any():
        return clearness_db
    wave = story.wave.reshape(-1, STREAM_RATE_HZ // WAVE_RATE_HZ).mean(axis=1)
    powers = (wave - wave.mean()) ** np.arange(1, 4)[:, None]
    both = _near_the_rate(np.vstack([slopes, np.diff(powers, prepend=powers[:, :1])]), story)
    # A movement changes how the chest shows, so each posture is fitted by itself.
    still = (maximum_filter1d(story.moving, 5) < 0.5) & (story.present > 0)
    edges = [0, *np.flatnonzero(np.diff(still)) + 1, seconds]
    for first, stop in pairwise(edges):
        usual = np.repeat(story.usual[first:stop] > 0, WAVE_RATE_HZ)
        if not still[first] or usual.sum() < 4 * WAVE_RATE_HZ or stop - first < 10:
            continue
        seen, true = np.split(both[:, first * WAVE_RATE_HZ : stop * WAVE_RATE_HZ], [len(slopes)])
        weights = 1 / (1 + (local := _local(seen[0] ** 2)) / (4 * np.median(local) + 1e-9))
        fitted = np.linalg.lstsq((true * weights).T, (seen * weights).T, 1e-2)[0].T @ true
        breath = np.mean(fitted[:, usual] ** 2, axis=1, keepdims=True)
        ratio = (breath / (_local((seen - fitted) ** 2) + 1e-9)).max(axis=0)
        clearness_db[first:stop] = 10 * np.log10(ratio[::WAVE_RATE_HZ] + 0.01)
    return clearness_db


def _near_the_rate(slopes: NDArray, story: Story) -> NDArray:
    size = 1024
    apart_bpm = np.fft.rfftfreq(size, 1 / (60 * WAVE_RATE_HZ)) - story.rate_bpm
    passed = np.exp(-0.5 * (apart_bpm / (3 + 0.1 * story.rate_bpm)) ** 2)
    return np.fft.irfft(np.fft.rfft(slopes, size) * passed)[:, : slopes.shape[1]]


def _local(powers: NDArray) -> NDArray:
    return uniform_filter1d(powers, 25 * WAVE_RATE_HZ)
