"""True pauses and shallow spells, and how a method's flags and events compare with them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from wibreath.arrays import Floats, Mask
from wibreath.evaluation.table import read_table
from wibreath.reading import Waveform
from wibreath.vitals.spans import EVENT_KINDS, Span
from wibreath.vitals.waveforms import stretches

# A method has had no time to learn the chest before this.
_FIRST_PAUSE_S = 60.0
_GRACE_S = 5.0
# No flag can come sooner, so a pause that a long hop hid is taken to be flagged from then.
_FLAG_DELAY_S = 10.0
_SWING_S, _USUAL_S, _USUAL_PERCENT = 4.0, 120.0, 85
# The least length of a clear event and of an arguable one, and the most swing that each may have,
# as a share of the usual one.
_LEAST_S = (12.0, 8.0)
_PAUSE_SHARES, _SHALLOW_SHARES = (0.2, 0.4), (0.5, 0.7)
_ANSWERS = {"": True, "1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


class TruePause(NamedTuple):
    """A `clear` one must be found. Flagging any other is neither required nor false."""

    start_s: float
    end_s: float
    clear: bool


class PauseCounts(NamedTuple):
    clear: int = 0
    found: int = 0
    flags: int = 0
    false: int = 0


def read_pauses(path: Path) -> list[TruePause]:
    pauses = []
    for row in read_table(path, ["start_s", "end_s"]):
        start_s, end_s = row.number("start_s"), row.number("end_s")
        if start_s is None or end_s is None or end_s <= start_s:
            raise row.error("a pause needs a start_s and a later end_s")
        if (clear := _ANSWERS.get(row.text("clear").lower())) is None:
            raise row.error(f"clear must be yes or no, not {row.text('clear')!r}")
        pauses.append(TruePause(start_s, end_s, clear))
    return pauses


def find_pauses(reference: Waveform) -> list[TruePause]:
    return _find_dips(reference, _PAUSE_SHARES)


def find_shallow_spells(reference: Waveform, pauses: Sequence[TruePause]) -> list[TruePause]:
    """A dip that holds a clear pause is that pause."""
    clear = [pause for pause in pauses if pause.clear]
    return [dip for dip in _find_dips(reference, _SHALLOW_SHARES) if not _meets(dip, clear, 0)]


def _find_dips(reference: Waveform, shares: tuple[float, float]) -> list[TruePause]:
    """Where a belt's swing stays under what is usual in the two minutes around."""
    pauses = []
    for t, value in stretches(reference):
        rate_hz = (len(t) - 1) / (t[-1] - t[0])
        span, second = round(_SWING_S * rate_hz) | 1, max(1, round(rate_hz))
        swing = ndimage.maximum_filter1d(value, span) - ndimage.minimum_filter1d(value, span)
        usual = ndimage.percentile_filter(swing[::second], _USUAL_PERCENT, int(_USUAL_S))
        usual = usual.repeat(second)[: len(t)]
        for clear, least_s, share in zip((True, False), _LEAST_S, shares, strict=True):
            pauses += [
                TruePause(start_s, end_s, clear)
                for start_s, end_s in _spans_s(t, swing < share * usual)
                if end_s - start_s >= least_s
            ]
    return pauses


def count_pauses(
    true: list[TruePause], flagged_s: Mapping[float, float], duration_s: float
) -> PauseCounts:
    """`flagged_s` has the length of each flagged pause, by its start."""
    flags = [(start + min(long, _FLAG_DELAY_S), start + long) for start, long in flagged_s.items()]
    clear = _required(true, duration_s)
    found = sum(any(a <= p.end_s + _GRACE_S and b >= p.start_s for a, b in flags) for p in clear)
    false = sum(not any(p.start_s <= a <= p.end_s + _GRACE_S for p in true) for a, _ in flags)
    return PauseCounts(len(clear), found, len(flags), false)


def count_reviewed(
    pauses: list[TruePause], shallow: list[TruePause], spans: Sequence[Span], duration_s: float
) -> dict[str, PauseCounts]:
    """By kind. A pause must be called one, while either kind will do for a shallow spell."""
    events = [span for span in spans if span.kind in EVENT_KINDS]
    counts = {}
    for kind, true, excusing in ("pause", pauses, pauses), ("shallow", shallow, pauses + shallow):
        clear, flags = _required(true, duration_s), [e for e in events if e.kind == kind]
        found = sum(_meets(each, flags if kind == "pause" else events) for each in clear)
        false = sum(not _meets(flag, excusing) for flag in flags)
        counts[kind] = PauseCounts(len(clear), found, len(flags), false)
    return counts


def _required(true: list[TruePause], duration_s: float) -> list[TruePause]:
    return [
        pause
        for pause in true
        if pause.clear and pause.start_s > _FIRST_PAUSE_S and pause.end_s < duration_s - _GRACE_S
    ]


def _meets(
    one: TruePause | Span, others: Sequence[TruePause | Span], within_s: float = _GRACE_S
) -> bool:
    first_s, last_s = one.start_s - within_s, one.end_s + within_s
    return any(other.start_s <= last_s and other.end_s >= first_s for other in others)


def _spans_s(t: Floats, still: Mask) -> list[tuple[float, float]]:
    """Each still swing covers the time around its middle."""
    edges = np.flatnonzero(np.diff(still, prepend=False, append=False)).reshape(-1, 2)
    return [(t[first] - _SWING_S / 2, t[stop - 1] + _SWING_S / 2) for first, stop in edges]
