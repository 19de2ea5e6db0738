"""Which column of a log is its time, and in what unit."""

import re

import numpy as np
from numpy.typing import NDArray

from wibreath.io.packets import WRAP_32_BIT_US
from wibreath.io.text import names
from wibreath.io.text.cells import NUMBER, WRITTEN_TIMES, Lines
from wibreath.io.text.table import Column, Rows, Unit, middle

TICKS_PER_S = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}

# The units are a factor of 1000 apart, so one gives a packet rate from here to 1000 times this.
# A timer keeps a slow rate even, but at thousands a second each packet must wait for the air.
_SLOWEST_EVEN_HZ, _SLOWEST_UNEVEN_HZ = 1.5, 4.5
_SPREADSHEET_DAYS = (36_500, 73_000)  # the years 2000 to 2100
_SHORTEST_STEP_S, _LONGEST_STEP_S = 1e-4, 1.5  # between packets, if fractions are to mean seconds
_EPOCH_S = (1.2e9, 4.2e9)
_COARSEST_TICK_S = 0.26  # of a clock that several packets share
_SLOWEST_TICK_S = 10.0
# In brackets, before an arrow, or parted from the first cell by a blank unlike the other cells.
_PREFIX = re.compile(
    rb" *\[[^\]]{1,48}\]|.{1,48}?->|[^,;|\t]{1,48} (?=[-\d.]+\t)|"
    rb"[^,;|]{1,48}(?:,\d{3} [^,;|]{0,48})?[ \t](?=[-\d.]+[,;|])"
)


def find_timing(
    rows: Rows, columns: dict[Column, str], chosen: str | None
) -> tuple[Column, Unit] | None:
    """The best usable clock among the named columns of a few rows from one sender.

    The radio's own stamp comes first: a host stamps a row when its driver gets round to it.
    """
    candidates = [column for column in columns if column.kind in (NUMBER, *WRITTEN_TIMES)]
    cells, found, has_epoch = rows.columns(candidates), [], False
    changing = (cells != cells[:, :1]).any(axis=1) | (cells.shape[1] == 1)
    for index in np.flatnonzero(changing):
        column, ticks = candidates[index], cells[index][np.isfinite(cells[index])]
        name, is_number = columns[column], column.kind == NUMBER
        counts = is_number and (names.role_of(name) or names.names_counter(name))
        if not len(ticks) or (counts and middle(ticks) < 1000 * _EPOCH_S[0]):
            continue
        unit = unit_of(ticks, name, chosen) if is_number else Unit(1, WRITTEN_TIMES[column.kind])
        if unit and _keeps_time(ticks / unit.ticks_per_s):
            is_epoch = is_number and middle(ticks) / unit.ticks_per_s > _EPOCH_S[0]
            rank = (
                not (name == "local_timestamp" or name.startswith("rx_")),
                unit.wrap_s != WRAP_32_BIT_US,
                is_number and not names.names_time(name),
                is_epoch or not is_number,
            )
            found.append((rank, column, unit))
            has_epoch |= is_epoch
    if has_epoch:  # A written time without a name is then only a terminal's prefix.
        found = [entry for entry in found if entry[1].kind == NUMBER or columns[entry[1]]]
    if len(found) > 1:
        first_own = _first_own_column(rows)
        found = [entry for entry in found if entry[1].number >= first_own] or found
    return min(found, key=lambda entry: entry[0])[1:] if found else None


def unit_of(ticks: NDArray[np.float64], name: str, chosen: str | None) -> Unit | None:
    """None if these are no times. `chosen` is the unit that the user gave, if any."""
    named = names.names_time(name)
    stated = (named and names.ticks_per_s(name)) or _evident_unit(ticks, name)
    ticks_per_s, remark = stated or _likeliest_unit(ticks, named), ""
    if chosen and (named or ticks_per_s):
        ticks_per_s = TICKS_PER_S[chosen]
    elif not ticks_per_s:
        return None
    elif not stated:
        unit = next((key for key, own in TICKS_PER_S.items() if own == ticks_per_s), "days")
        remark = f"the time is in {unit} (if not, give --time-unit)"
    wraps = ticks_per_s in (1e3, 1e6) and middle(ticks) < 2**32
    return Unit(ticks_per_s, 2**32 / ticks_per_s if wraps else None, remark)


def _first_own_column(rows: Rows) -> int:
    """The number of the first column after what a terminal has put before the row."""
    place = rows.places[0]
    prefix = _PREFIX.match(rows.lines.line(place))
    added = len(Lines(prefix[0] + b"\n").values) if prefix else 0
    return int(rows.lines.first[place] - rows.start[0]) + added


def _evident_unit(ticks: NDArray[np.float64], name: str) -> float | None:
    size, step = middle(ticks), _usual_step(ticks)
    whole = bool((ticks == np.round(ticks)).all())
    for unit in TICKS_PER_S.values():
        # A 32-bit count of microseconds passes through the range of epoch seconds.
        is_seconds = not whole or 0 < step <= 100
        if _EPOCH_S[0] < size / unit < _EPOCH_S[1] and (unit > 1 or is_seconds):
            return unit
    return 1e6 if name == "local_timestamp" and whole and (step > 100 or len(ticks) < 3) else None


def _likeliest_unit(ticks: NDArray[np.float64], named: bool) -> float | None:
    step, steps = _usual_step(ticks), np.diff(ticks)
    whole = bool((ticks == np.round(ticks)).all())
    if not step or (whole and step <= 1):
        return None  # a row number, whole seconds, or milliseconds at 1 kHz
    if not named and (
        np.mean(steps > 0) < 0.75 or (whole and (len(steps) < 2 or middle(steps) <= 2))
    ):
        return None
    if not whole and step <= _SHORTEST_STEP_S:
        return 1 / 86_400 if _SPREADSHEET_DAYS[0] < middle(ticks) < _SPREADSHEET_DAYS[1] else None
    if not whole and step < _LONGEST_STEP_S:
        return 1.0
    even = middle(np.abs(steps - middle(steps))) < 0.02 * step
    slowest_hz = _SLOWEST_EVEN_HZ if even or not 200 < step < 1000 else _SLOWEST_UNEVEN_HZ
    return next((u for u in TICKS_PER_S.values() if 1 <= u / step / slowest_hz < 1000), None)


def _usual_step(ticks: NDArray[np.float64]) -> float:
    """The mean step, which suits rows stamped in bursts, without gaps and corrupt stamps."""
    steps = np.diff(ticks)
    steps = steps[steps >= 0]
    if not steps.any():
        return 0.0
    rising = np.sort(steps[steps > 0])
    typical = rising[3 * (len(rising) - 1) // 4]
    return float(steps[steps <= 20 * typical].mean())


def _keeps_time(seconds: NDArray[np.float64]) -> bool:
    steps = np.diff(seconds)
    rising = steps[steps > 0]
    if len(steps) < 4:
        return len(rising) > 0 or len(steps) == 0
    if np.mean(steps < 0) > 0.3 or len(rising) == 0 or middle(rising) > _SLOWEST_TICK_S:
        return False
    return bool(len(rising) >= 0.4 * len(steps) or middle(rising) <= _COARSEST_TICK_S)
