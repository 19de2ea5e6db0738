"""The figures that sum up a set of trials."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Floats, Mask
from wibreath.errors import WibreathError
from wibreath.evaluation.manifest import TRUTHS
from wibreath.evaluation.pauses import PauseCounts
from wibreath.evaluation.trials import Trials
from wibreath.type_checks import type_checked
from wibreath.vitals.spans import EVENT_KINDS

HIT_BPM = 1.0
WRONG_BPM = 2.0
CONFIDENCE_EDGES = (0.0, 0.2, 0.4, 0.6, 0.8, 0.9, 1.0)


@dataclass(frozen=True)
class ConfidenceBand:
    """The rates given with a confidence from `low` up to `high`, and the share that were hits.

    A rate for an empty room or for motion is among them, and is no hit.
    """

    low: float
    high: float
    rates: int
    mean_confidence: float | None
    hit: float | None


@dataclass(frozen=True)
class EventScore:
    """`found` is a share of the `clear` events, and `false` is one of the `flags`."""

    clear: int
    found: float | None
    flags: int
    false: float | None


@dataclass(frozen=True)
class Score:
    """Shares run from 0 to 1. A figure is None if nothing could count toward it.

    Attributes:
        trials: How many there were of `breathing`, `empty` and `motion`, and of any `still`.
        hit: Share of breathing trials with a rate within 1 bpm. No answer is a miss.
        answered: Share of breathing trials with any rate.
        wrong: Share of those rates that are more than 2 bpm off.
        mae, bias: Their mean absolute error and mean error, in bpm.
        agreement: Bland and Altman's 95% limits of agreement, in bpm.
        empty, motion, still: Share of such trials with any rate, `no_data` aside.
        correlation, abs_correlation: Mean r with the reference waveforms, and mean |r|.
        occupied: For each truth, the share of its trials that read occupied, `no_data` aside.
        pauses, flags: How many clear pauses there were, and how many pauses were flagged.
        pauses_found: Share of the clear pauses that were flagged.
        false_flags: Share of the flags that lay in no pause.
        in_band: Share of breathing trials whose true rate lies in the method's own band.
        in_band_hit, in_band_wrong: `hit` and `wrong` over those trials alone.
        reviewed: The score of the review's events, for `pause` and for `shallow`.
    """

    files: int
    trials: dict[str, int]
    hit: float | None
    answered: float | None
    wrong: float | None
    mae: float | None
    bias: float | None
    agreement: tuple[float, float] | None
    empty: float | None
    motion: float | None
    correlation: float | None
    abs_correlation: float | None
    confidence: list[ConfidenceBand]
    still: float | None = None
    occupied: dict[str, float | None] = field(default_factory=dict)
    pauses: int = 0
    pauses_found: float | None = None
    flags: int = 0
    false_flags: float | None = None
    in_band: float | None = None
    in_band_hit: float | None = None
    in_band_wrong: float | None = None
    reviewed: dict[str, EventScore] = field(default_factory=dict)


@type_checked
def score(trials: Iterable[Trials]) -> Score:
    """Pool the trials, so that a recording counts by its length.

    >>> from pathlib import Path
    >>> from wibreath.evaluation import Entry
    >>> entry = Entry(Path("bed.csv"), group="home", truth="breathing", rate_bpm=12)
    >>> t, rate_bpm = np.arange(30.0, 34.0), np.array([12.0, 12.5, 15.0, np.nan])
    >>> scored = score([Trials(entry, "mine", t, rate_bpm, np.full(4, 12.0), np.ones(4))])
    >>> scored.hit, scored.answered
    (0.5, 0.75)
    """
    if not (files := list(trials)):
        raise WibreathError("there are no trials to score")
    truth = np.repeat([file.entry.truth for file in files], [len(file.t) for file in files])
    rate_bpm, true_bpm, confidence, correlations, in_band = (
        np.concatenate([getattr(file, name) for file in files])
        for name in ("rate_bpm", "true_bpm", "confidence", "correlations", "in_band")
    )
    # Rounded so that 16.1 - 15.1 is the hit that it looks like.
    error_bpm = np.round(rate_bpm - true_bpm, 9)
    given, hit, breathing = np.isfinite(rate_bpm), abs(error_bpm) <= HIT_BPM, truth == "breathing"
    errors_bpm = error_bpm[given & breathing]
    occupied = np.concatenate(
        [np.zeros(len(file.t)) if file.occupied is None else file.occupied for file in files]
    )
    heard = {name: (truth == name) & np.isfinite(occupied) for name in TRUTHS}
    pauses = _pooled(file.pauses for file in files)
    counts = {name: int(np.sum(truth == name)) for name in TRUTHS}
    judged = given & (truth != "still")
    return Score(
        files=len(files),
        trials={name: count for name, count in counts.items() if count or name != "still"},
        hit=_mean(hit[breathing]),
        answered=_mean(given[breathing]),
        wrong=_mean(abs(errors_bpm) > WRONG_BPM),
        mae=_mean(abs(errors_bpm)),
        bias=_mean(errors_bpm),
        agreement=_limits_of_agreement(errors_bpm),
        empty=_mean(given[heard["empty"]]),
        motion=_mean(given[heard["motion"]]),
        correlation=_mean(correlations),
        abs_correlation=_mean(abs(correlations)),
        confidence=_bands(confidence[judged], hit[judged]),
        still=_mean(given[heard["still"]]),
        occupied={name: _mean(occupied[own]) for name, own in heard.items()},
        pauses=pauses.clear,
        pauses_found=pauses.found,
        flags=pauses.flags,
        false_flags=pauses.false,
        in_band=_mean(in_band[breathing]),
        in_band_hit=_mean(hit[in_band]),
        in_band_wrong=_mean(abs(error_bpm[given & in_band]) > WRONG_BPM),
        reviewed={
            kind: _pooled(file.reviewed.get(kind, PauseCounts()) for file in files)
            for kind in EVENT_KINDS
        },
    )


def _pooled(counts: Iterable[PauseCounts]) -> EventScore:
    clear, found, flags, false = map(sum, zip(*counts, strict=True))
    found_share = found / clear if clear else None
    return EventScore(clear, found_share, flags, false / flags if flags else None)


def _mean(values: NDArray) -> float | None:
    return float(values.mean()) if len(values) else None


def _limits_of_agreement(errors_bpm: Floats) -> tuple[float, float] | None:
    if len(errors_bpm) < 2:
        return None
    bias, half_width = errors_bpm.mean(), 1.96 * errors_bpm.std(ddof=1)
    return float(bias - half_width), float(bias + half_width)


def _bands(confidence: Floats, hit: Mask) -> list[ConfidenceBand]:
    band = np.digitize(confidence, CONFIDENCE_EDGES[1:-1])
    return [
        ConfidenceBand(
            low, high, int(np.sum(band == n)), _mean(confidence[band == n]), _mean(hit[band == n])
        )
        for n, (low, high) in enumerate(pairwise(CONFIDENCE_EDGES))
    ]
