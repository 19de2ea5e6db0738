"""The streams of empty rooms, real and simulated, to which sleepers are added."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import welch

import wibreath
from examples import Recording, takes, variants
from observed import observe
from scenes import DURATION_S, random_room
from splices import lengthened
from wibreath.kernels.auto import find_waves
from wibreath.kernels.reference.auto import series
from wibreath.kernels.tuning import STREAM_RATE_HZ, WAVE_RATE_HZ
from wibreath.review.stretch import STRETCH_S, Stretch
from wibreath.sim import simulate
from windows import Room

# A real chest moves the channel along an arc, which takes this many directions.
_CHEST_DIRECTIONS = 3
# A line is taken within the first distance of the pace, and its background between the others.
_LINE_BPM, _AROUND_BPM = (0, 1.25), (2.5, 6.5)
# Over its background, a line of this much is no more than noise makes.
_NO_LINE = 2.3


def simulated_room(seed: int) -> list[Room]:
    capture = simulate(random_room(np.random.default_rng([4, seed]))).capture
    stretch = observe(capture).stretch
    return [Room(stretch)] if stretch.length_s >= STRETCH_S else []


def recorded_rooms(recording: Recording, seed: int) -> list[Room]:
    """A paced breather can be taken out of a recording, which leaves real noise and fidgeting."""
    if recording.truth == "motion":
        return []
    rng, rooms = np.random.default_rng([5, seed]), []
    for take in takes(wibreath.read(recording.path), recording.truth):
        count = 4 if take.duration_s > 120 else 10 if len(take) > 40 * take.duration_s else 2
        for variant, speed in variants(take, rng, count):
            stretch = observe(lengthened(variant, DURATION_S + 1)).stretch
            if stretch.length_s < STRETCH_S:
                continue
            if recording.truth == "breathing":
                stretch = _breathless(stretch, speed * recording.rate_bpm)
                if _line_over_background(stretch, speed * recording.rate_bpm) > _NO_LINE:
                    continue
            rooms.append(Room(stretch, recording.rig))
    return rooms


def _breathless(stretch: Stretch, rate_bpm: float) -> Stretch:
    """Without the directions that move most at the pace. Others, played backward, fill in."""
    history = stretch.history.T.astype(float) - stretch.history[:, 0]
    whiten = series.learn_noise(history)[0]
    levels = history @ whiten
    for number in range(_CHEST_DIRECTIONS):
        line, around = (_covariance(levels, rate_bpm, apart) for apart in (_LINE_BPM, _AROUND_BPM))
        chest, *others = np.linalg.eigh(line - around)[1].T[::-1]
        filler = levels[::-1] @ others[_CHEST_DIRECTIONS + number]
        levels += np.outer(filler - levels @ chest, chest)
    alive = history.any(axis=0)
    alive[-1] = not series.stands_still(history[:, -1])
    history = levels @ np.linalg.inv(whiten) * alive
    return stretch._replace(history=history.T.astype(np.float32, order="C"))


def _covariance(levels: NDArray, rate_bpm: float, apart_bpm: tuple[float, float]) -> NDArray:
    slopes = np.diff(levels, axis=0)
    slopes *= series.burst_weights(series.energy(series.smoothed(slopes, 5)), 11, 0.5, 1.5)[:, None]
    rates_hz = np.fft.rfftfreq(len(slopes), 1 / STREAM_RATE_HZ)
    parts = np.fft.rfft(slopes, axis=0)[_lying(rates_hz, rate_bpm, apart_bpm)]
    return (parts.T @ parts.conj()).real / len(parts)


def _line_over_background(stretch: Stretch, rate_bpm: float) -> float:
    slopes = find_waves(*stretch)[0]
    rates_hz, power = welch(slopes, WAVE_RATE_HZ, nperseg=200, nfft=1024, average="median")
    line, around = (
        power[:, _lying(rates_hz, rate_bpm, apart)].mean(axis=1)
        for apart in (_LINE_BPM, _AROUND_BPM)
    )
    return float((line / around).max())


def _lying(rates_hz: NDArray, rate_bpm: float, apart_bpm: tuple[float, float]) -> NDArray:
    distance_bpm = abs(60 * rates_hz - rate_bpm)
    return (distance_bpm >= apart_bpm[0]) & (distance_bpm <= apart_bpm[1])
