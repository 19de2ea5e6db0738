"""Which column of a log is its time, and in what unit."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wibreath.arrays import Floats, Mask
from wibreath.io.packets import WRAP_32_BIT_US
from wibreath.io.text import names
from wibreath.io.text.cells import NUMBER, WRITTEN_TIMES, Lines
from wibreath.io.text.shape import Column, Sample, middle
from wibreath.io.values import is_whole

TICKS_PER_S = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}

# The units are a factor of 1000 apart, so one gives a packet rate from here to 1000 times this.
# A timer keeps a slow rate even, but at thousands a second each packet must wait for the air.
_SLOWEST_EVEN_HZ, _SLOWEST_UNEVEN_HZ = 1.5, 4.5
_DAYS = ((36_500, 73_000), (730_000, 767_000))  # this century, in a spreadsheet and in MATLAB
_WINDOWS_TICKS = ((1.28e17, 1.6e17), (6.3e17, 6.6e17))  # of 100 ns, as a FILETIME and in .NET
_SHORTEST_STEP_S, _LONGEST_STEP_S = 1e-4, 1.5  # between packets, if fractions are to mean seconds
_DATE_IN_DIGITS = r"20[1-4]\d[01]\d[0-3]\d[0-2]\d[0-5]\d[0-5]\d(\d{3}|\d{6})?"
_EPOCH_S = (1.2e9, 4.2e9)
_COARSEST_TICK_S = 0.26  # of a clock that several packets share
_SLOWEST_TICK_S = 10.0
# In brackets, before an arrow, or parted from the first cell by a blank unlike the other cells.
_PREFIX = (
    rb" *\[[^\]]{1,48}\]|.{1,48}?->|[^,;|\t]{1,48} (?=[-\d.]+\t)|"
    rb"[^,;|]{1,48}(?:,\d{3} [^,;|]{0,48})?[ \t](?=[-\d.]+[,;|])"
)


class Unit(NamedTuple):
    ticks_per_s: float
    wrap_s: float | None = None
    remark: str = ""  # for the user, if the unit had to be inferred
    in_digits: bool = False  # as in 20250309235959.5

    def to_seconds(self, ticks: Floats) -> Floats:
        seconds = ticks / self.ticks_per_s
        if self.in_digits:
            digits = np.floor(seconds + 0.01)  # So long a number may have been rounded down.
            clock = digits // 1e4 % 100 * 3600 + digits // 100 % 100 * 60 + digits % 100
            return clock + (seconds - digits)
        return seconds


def find_timing(
    sample: Sample, columns: list[Column], rows: Mask, chosen: str | None
) -> tuple[dict[str, Column], Unit] | None:
    """The best usable clock in these rows of one sender, as its columns by role and its unit.

    The radio's own stamp comes first: a host stamps a row when its driver gets round to it.
    """
    found, has_epoch = [], False
    candidates = [own for own in columns if own.kind in (NUMBER, *WRITTEN_TIMES)]
    for column in sorted(candidates, key=lambda own: own.name != "local_timestamp"):
        ticks, name, is_number = column.cells[rows], column.name, column.kind == NUMBER
        stands, ticks = len(set(ticks.tolist())) == 1 < len(ticks), ticks[np.isfinite(ticks)]
        counts = is_number and (names.role_of(name) or names.names_counter(name))
        if stands or not len(ticks) or (counts and middle(ticks) < 1000 * _EPOCH_S[0]):
            continue
        unit = unit_of(ticks, name, chosen) if is_number else Unit(1, WRITTEN_TIMES[column.kind])
        if unit and _keeps_time(unit.to_seconds(ticks)):
            if name == "local_timestamp" and unit.wrap_s == WRAP_32_BIT_US:
                return {"time": column}, unit
            is_epoch = is_number and middle(ticks) / unit.ticks_per_s > _EPOCH_S[0]
            by_host = not (name == "local_timestamp" or name.startswith("rx_"))
            unnamed = is_number and not names.names_time(name)
            rank = by_host, unit.wrap_s != WRAP_32_BIT_US, unnamed, is_epoch or not is_number
            found.append((rank, column, unit))
            has_epoch |= is_epoch
    for whole, part in pairwise(columns):
        if _is_fraction(part, whole):
            return {"time": whole, "fraction": part}, Unit(1)
    if has_epoch:  # A written time without a name is then only a terminal's prefix.
        found = [entry for entry in found if entry[1].kind == NUMBER or entry[1].name]
    if len(found) > 1 and (prefix := re.match(_PREFIX, sample.example)):
        first_own = len(Lines(prefix[0] + b"\n").values) - sample.before
        found = [entry for entry in found if entry[1].number >= first_own] or found
    best = min(found, key=lambda entry: entry[0], default=None)
    return best and ({"time": best[1]}, best[2])


def _is_fraction(part: Column, whole: Column) -> bool:
    """As tv_usec is of tv_sec, and unlike a second column with the full time in another unit."""
    ticks_per_s, stem = names.ticks_per_s(part.name) or 0, whole.name.rpartition("_")[0]
    alike = part.name.rpartition("_")[0] == stem or part.name.endswith("sec")
    named = alike and ticks_per_s > 1 and names.ticks_per_s(whole.name) == 1
    return named and is_whole(whole.cells) and middle(part.cells) < ticks_per_s


def unit_of(ticks: Floats, name: str, chosen: str | None) -> Unit | None:
    """None if these are no times. `chosen` is the unit that the user gave, if any."""
    named, size, step = names.names_time(name), middle(ticks), _usual_step(ticks)
    date = re.fullmatch(_DATE_IN_DIGITS, str(int(size)))
    if date and not chosen and (date[1] or (ticks % 1).any()):
        return Unit(10 ** len(date[1] or ""), 86_400, "the time is a date in digits", True)
    stated = (named and names.ticks_per_s(name)) or _evident_unit(ticks, name, step)
    ticks_per_s = stated or _likeliest_unit(ticks, named, step)
    if chosen and (named or ticks_per_s):
        ticks_per_s = TICKS_PER_S[chosen]
    elif not ticks_per_s:
        return None
    unit = next((key for key, own in TICKS_PER_S.items() if own == ticks_per_s), "days")
    remark = "" if chosen else doubt_about(step / ticks_per_s, unit, inferred=not stated)
    wraps = ticks_per_s in (1e3, 1e6) and size < 2**32
    return Unit(ticks_per_s, 2**32 / ticks_per_s if wraps else None, remark)


def doubt_about(step_s: float, unit: str, inferred: bool = False) -> str:
    """What to tell the user of a unit that was inferred, or that gives an unlikely rate."""
    doubtful = inferred or 0 < step_s < _SHORTEST_STEP_S or step_s >= 1
    return f"the time is in {unit} (if not, give --time-unit)" if doubtful else ""


def _evident_unit(ticks: Floats, name: str, step: float) -> float | None:
    size, whole = middle(ticks), (ticks == ticks.round()).all()
    for unit in TICKS_PER_S.values():
        # A 32-bit count of microseconds passes through the range of epoch seconds.
        if _EPOCH_S[0] < size / unit < _EPOCH_S[1] and (unit > 1 or not whole or 0 < step <= 100):
            return unit
    if any(low < size < high for low, high in _WINDOWS_TICKS):
        return 1e7
    return 1e6 if name == "local_timestamp" and whole and (step > 100 or len(ticks) < 3) else None


def _likeliest_unit(ticks: Floats, named: bool, step: float) -> float | None:
    steps, whole = np.diff(ticks), (ticks == ticks.round()).all()
    if not step or (whole and step <= 1):
        return None  # a row number, whole seconds, or milliseconds at 1 kHz
    counts = whole and (len(steps) < 2 or middle(steps) <= 2)
    if not named and (counts or np.mean(steps > 0) < 0.75):
        return None
    if not whole and step <= _SHORTEST_STEP_S:
        return 1 / 86_400 if any(low < middle(ticks) < high for low, high in _DAYS) else None
    if not whole and step < _LONGEST_STEP_S:
        return 1.0
    even = middle(np.abs(steps - middle(steps))) < 0.02 * step
    slowest_hz = _SLOWEST_EVEN_HZ if even or not 200 < step < 1000 else _SLOWEST_UNEVEN_HZ
    return next((u for u in TICKS_PER_S.values() if 1 <= u / step / slowest_hz < 1000), None)


def _usual_step(ticks: Floats) -> float:
    """The mean step, which suits rows stamped in bursts, without gaps and corrupt stamps."""
    steps = ticks[1:] - ticks[:-1]
    if not len(rising := np.sort(steps[steps > 0])):
        return 0.0
    return float(steps[(steps >= 0) & (steps <= 20 * rising[3 * (len(rising) - 1) // 4])].mean())


def _keeps_time(seconds: Floats) -> bool:
    steps = np.diff(seconds)
    rising = steps[steps > 0]
    if len(steps) < 4:
        return len(rising) > 0 or len(steps) == 0
    if np.mean(steps < 0) > 0.3 or len(rising) == 0 or middle(rising) > _SLOWEST_TICK_S:
        return False
    return bool(len(rising) >= 0.4 * len(steps) or middle(rising) <= _COARSEST_TICK_S)
