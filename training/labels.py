"""What the state model should have answered, from what is known to be true."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from wibreath.kernels.tuning import STREAM_RATE_HZ, WAVE_RATE_HZ
from wibreath.methods.auto.finding import Observation
from wibreath.sim import Truth
from wibreath.state.evidence import Chances

UNSURE = np.nan
NOBODY = Chances(sleeper=0, line=0, motion=0, counted=0, chest=0, visible=0, pause=0, partner=0)
MOVING = NOBODY._replace(motion=1)
UNKNOWN = Chances(*[UNSURE] * len(NOBODY))


def at_pace(observation: Observation, rate_bpm: float) -> Chances:
    """For a real person who breathes to a pace."""
    wave = _in_band(_chest_waveform(observation))[-30 * WAVE_RATE_HZ :]
    pace = np.exp(2j * np.pi * rate_bpm / 60 * np.arange(len(wave)) / WAVE_RATE_HZ)
    share = 2 * abs(np.mean(wave * pace)) ** 2 / wave.var()
    return _with_sleeper(
        line=_rightness(observation.line_bpm, rate_bpm),
        motion=0,
        counted=_rightness(observation.breaths.rate_bpm, rate_bpm),
        chest=1 if share > 0.4 else UNSURE,
        visible=0 if share < 0.4 else UNSURE,
        pause=0,
    )


def from_truth(
    t: NDArray,
    observations: Sequence[Observation],
    truth: Truth,
    people: int,
    walkers_count: bool = True,
) -> list[Chances]:
    """For simulated people. Faint walkers are background, and do not count as motion."""
    grid = (np.arange(round(t[-1] * WAVE_RATE_HZ)) + 0.5) / WAVE_RATE_HZ
    moving = (truth.state(grid) == "motion") & walkers_count
    present = truth.occupied(grid)
    waves = [truth.waveform(grid, person) for person in range(people)]
    rates = [truth.rate_bpm(grid, person) for person in range(people)]
    labels, followed, chest, visible = [], 0, UNSURE, UNSURE
    for now, observation in zip(np.rint(t * WAVE_RATE_HZ).astype(int), observations, strict=True):
        settled = _run(~moving[:now])
        if _run(moving[:now]) >= WAVE_RATE_HZ:
            labels.append(MOVING._replace(chest=UNSURE, visible=UNSURE))
        elif settled < 2 * WAVE_RATE_HZ:
            labels.append(UNKNOWN._replace(pause=0))
        elif not people or not present[now - 1]:
            labels.append(NOBODY)
        else:
            paused_s = [_run(np.isnan(rate[:now])) / WAVE_RATE_HZ for rate in rates]
            seen = _chest_waveform(observation)
            span = min(settled, len(seen))
            if span < 8 * WAVE_RATE_HZ:
                chest = visible = UNSURE
            elif paused_s[followed] < 10:
                fits = [_fit(seen[-span:], wave[now - span : now]) for wave in waves]
                followed = int(np.argmax([share for share, _ in fits]))
                chest = np.interp(fits[followed][0], [0.25, 0.55], [0, 1])
                visible = np.interp(fits[followed][1], [0.3, 0.45], [1, 0])
            breathing = [
                _recent_bpm(rate[:now]) for rate, s in zip(rates, paused_s, strict=True) if s < 3
            ]
            line, count = (
                max((_rightness(bpm, true) for true in breathing), default=_stopped(min(paused_s)))
                for bpm in (observation.line_bpm, observation.breaths.rate_bpm)
            )
            pause = np.interp(paused_s[followed], [5, 8], [0, 1]) * (chest != 0)
            labels.append(
                _with_sleeper(
                    line=line, motion=0, counted=count, chest=chest, visible=visible, pause=pause
                )
            )
    return labels


def _with_sleeper(**chances: float) -> Chances:
    """A count can be right by luck, so it shows no one by itself."""
    return NOBODY._replace(sleeper=np.fmax(chances["line"], chances["chest"]), **chances)


def _chest_waveform(observation: Observation) -> NDArray:
    return observation.chest_waveform[:: STREAM_RATE_HZ // WAVE_RATE_HZ]


def _rightness(rate_bpm: float, true_bpm: float) -> float:
    return float(np.interp(abs(rate_bpm - true_bpm), [1, 2], [1, 0]))


def _stopped(paused_s: float) -> float:
    return 0 if paused_s >= 10 else UNSURE


def _recent_bpm(rate_bpm: NDArray) -> float:
    """Over the last half minute, its pauses aside."""
    return float(np.nanmean(rate_bpm[-30 * WAVE_RATE_HZ :]))


def _run(holds: NDArray[np.bool_]) -> int:
    """For how many of the last samples."""
    return len(holds) if holds.all() else int(holds[::-1].argmin())


def _fit(seen: NDArray, true: NDArray) -> tuple[float, float]:
    """The share of `seen` that the chest explains, and the rest's swing over a breath's."""
    seen = _in_band(seen)
    powers = np.stack([_in_band(uniform_filter1d(true**n, 3)) for n in (1, 2, 3)], axis=1)
    fitted = powers @ np.linalg.lstsq(powers, seen, rcond=1e-3)[0]
    rest = np.quantile(_swings(uniform_filter1d(seen - fitted, 5)), 0.7)
    return fitted.var() / seen.var(), rest / (np.quantile(_swings(fitted), 0.85) + 1e-9)


def _in_band(wave: NDArray) -> NDArray:
    return wave - uniform_filter1d(wave, 12 * WAVE_RATE_HZ)


def _swings(wave: NDArray) -> NDArray:
    return maximum_filter1d(wave, 4 * WAVE_RATE_HZ) - minimum_filter1d(wave, 4 * WAVE_RATE_HZ)
