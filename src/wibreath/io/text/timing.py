"""Which column of a log is its time, and how to read it.

A name or a size suggests some readings. One check, of the packet rate that they give, decides.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from wibreath.arrays import Floats, Indices, Mask
from wibreath.io.packets import FASTEST_HZ, NO_TIME, WRAP_32_BIT_US, Context
from wibreath.io.text import names
from wibreath.io.text.cells import NUMBER, WRITTEN_TIMES, Lines
from wibreath.io.text.shape import Column, Sample, middle

TICKS_PER_S = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
DAYS = 1 / 86_400
SAMPLE_ROWS, _BURST_ROWS, JUDGED_ROWS = 32, 1024, 1 << 16

# The units are a factor of 1000 apart, so one gives a packet rate from here to 1000 times this.
# A timer keeps a slow rate even, but at thousands a second each packet must wait for the air.
_SLOWEST_EVEN_HZ, _SLOWEST_UNEVEN_HZ = 1.5, 4.5
_WINDOWS_TICKS = ((1.28e17, 1.6e17), (6.3e17, 6.6e17))  # of 100 ns, as a FILETIME and in .NET
_DATE_IN_DIGITS = r"20[1-4]\d[01]\d[0-3]\d[0-2]\d[0-5]\d[0-5]\d(\d{3}|\d{6})?"
_CLOCK = np.array([[[100], [1e4], [1e6]], [[60], [6e3], [24e4]]])
_PACKED = "the time is a clock's digits, as in 235959.5"
_UNPADDED = "the time's fraction has lost its leading zeros"
_EPOCH_S = (1.2e9, 4.2e9)
_COARSEST_TICK_S = 0.26  # of a clock that several packets share
_ODD_STEP_S, _SLOWEST_TICK_S = 4.0, 10.0
# In brackets, before an arrow, or parted from the first cell by a blank unlike the other cells.
_PREFIX = (
    rb" *\[[^\]]{1,48}\]|.{1,48}?->|[^,;|\t]{1,48} (?=[-\d.]+\t)|"
    rb"[^,;|]{1,48}(?:,\d{3} [^,;|]{0,48})?[ \t](?=[-\d.]+[,;|])"
)


class Unit(NamedTuple):
    """One way to read `cells`: the times, their numbers of decimals, and any column of parts."""

    ticks_per_s: float
    wrap_s: float | None = None
    remark: str = ""  # for the user, if this had to be inferred
    packed: bool = False  # as in 235959.5, perhaps after a date
    width: int = 0  # of a fraction that has lost its leading zeros
    parts_per_s: float = 0
    column: int = 0  # 2 where what looked like parts is the whole time

    def to_seconds(self, cells: Floats) -> Floats:
        seconds = cells[self.column] / self.ticks_per_s
        if self.width:
            seconds -= seconds % 1 * (1 - 10 ** np.minimum(cells[1] - self.width, 0))
        if self.packed:
            digits = np.floor(seconds + 1e-15 * seconds)  # A long number may have been rounded.
            clock = digits // 1e4 % 100 * 3600 + digits // 100 % 100 * 60 + digits % 100
            seconds = clock + (seconds - digits)
        return seconds + cells[2] / self.parts_per_s % 1 if self.parts_per_s else seconds

    def odd_steps(self, seconds: Floats) -> Mask:
        steps = seconds[1:] - seconds[:-1]
        steps[steps < 0] += self.wrap_s or np.inf
        return (steps < 0) | (steps > _ODD_STEP_S)


def choose_unit(
    cells: Floats, columns: list[Column], chosen: str | None, first: Iterable[Unit] = ()
) -> Unit | None:
    """The believable reading with the fewest odd steps, and of equals the likeliest."""
    best, fewest = None, np.inf
    for unit in chain(first, _units(cells, columns, chosen)):
        odd = np.count_nonzero(unit.odd_steps(seconds := unit.to_seconds(cells)))
        if odd < fewest and _is_believable(seconds):
            best, fewest = unit, int(odd)
        if not fewest:
            break
    return best


def _is_believable(seconds: Floats) -> bool:
    """Whether a radio could have heard packets at these times. A few may be a buffer's burst."""
    steps = seconds[1:] - seconds[:-1]
    if not len(rising := steps[steps > 0]) or len(steps) < 4:
        return len(rising) > 0 or len(steps) == 0
    longest_s = _SLOWEST_TICK_S if len(rising) >= 0.4 * len(steps) else _COARSEST_TICK_S
    span_s = rising[rising <= _SLOWEST_TICK_S].sum()
    mostly_rises = np.count_nonzero(steps < 0) <= 0.3 * len(steps)
    goes_on = mostly_rises and np.ptp(seconds) > min(span_s / 3, 1)
    possible = len(seconds) <= max(FASTEST_HZ * span_s, SAMPLE_ROWS)
    return bool(goes_on and possible and 2 * np.count_nonzero(rising > longest_s) <= len(rising))


class Timing:
    """Reads a log's times, and chooses anew when steps are odd, until enough rows have agreed.

    A file's rows are judged before they are read. A live source's cannot wait for that.
    """

    def __init__(self, columns: list[Column], unit: Unit, context: Context) -> None:
        self._columns, self._context, self._seen = columns, context, list[Floats]()
        self._unit, self._count, self._odd, self._ahead = unit, 0, 0, 0
        self.wrap_s, self.refused, self.cause = unit.wrap_s, False, ""
        context.stamps_may_be_local |= columns[0].kind != NUMBER
        if _is_the_radios(columns[0], unit) and not unit.remark:  # That is no guess.
            self._count = JUDGED_ROWS

    @property
    def settled(self) -> bool:
        return self._count >= JUDGED_ROWS and not self.refused

    def begin(self, cells: Floats) -> None:
        self._choose(cells, [], refuse=True)
        self.wrap_s, self._ahead = self._unit.wrap_s, cells.shape[1]

    def judge(self, cells: Floats, rows: Indices) -> Floats:
        """As `seconds`, while learning from these rows, which are those of one link."""
        rows, seconds = rows[: max(JUDGED_ROWS - self._count, 0)], self.seconds(cells)
        while len(rows):
            own, at = cells[:, rows], len(rows) - 1
            if self._count + len(rows) > self._ahead:
                before = self._seen[-1][:, -1:] if self._seen else own[:, :1]
                is_odd = self._unit.odd_steps(self._unit.to_seconds(np.hstack([before, own])))
                counts = self._count + np.arange(len(rows))
                is_odd = (is_odd | self.refused) & (counts >= self._ahead)
                odd, past_burst = self._odd + is_odd.cumsum(), counts == _BURST_ROWS
                # Asking at the 1st, 2nd, 4th odd step and so on keeps damage cheap.
                due = past_burst & (counts >= self._ahead) | is_odd & (odd & (odd - 1) == 0)
                self._odd = odd[at := int(due.argmax()) if due.any() else at]
                if due[at]:
                    so_far = np.hstack([*self._seen, own[:, : at + 1]])
                    self._choose(so_far, [self._unit], refuse=past_burst[at])
                    seconds[rows[at] :] = self.seconds(cells[:, rows[at] :])
            self._seen.append(own[:, : at + 1])
            self._count, rows = self._count + at + 1, rows[at + 1 :]
        return seconds

    def seconds(self, cells: Floats) -> Floats:
        """NaN while no reading fits."""
        return self._unit.to_seconds(cells) + (np.nan if self.refused else 0)

    def _choose(self, cells: Floats, first: list[Unit], refuse: bool) -> None:
        if unit := choose_unit(cells, self._columns, self._context.time_unit, first):
            self._unit, self.refused = unit, False
            self._context.assume(unit.remark)
        elif refuse:
            self.refused, self.cause = True, self.cause or refusal(cells, self._columns)


def _is_the_radios(column: Column, unit: Unit) -> bool:
    return column.name == "local_timestamp" and unit.wrap_s == WRAP_32_BIT_US


def refusal(cells: Floats, columns: list[Column]) -> str:
    """Names the flag that would help."""
    fits = (name for name in TICKS_PER_S if choose_unit(cells, columns, name))
    unit = next(fits, None)
    return f"no believable time (give its unit, as in --time-unit {unit})" if unit else NO_TIME


def find_timing(
    sample: Sample, columns: list[Column], rows: Mask, chosen: str | None
) -> tuple[list[Column], Unit] | None:
    """The best clock in these rows of one sender: its column and any of parts, and its unit.

    The radio's own stamp comes first: a host stamps a row when its driver gets round to it.
    """
    found, has_epoch = [], False
    candidates = [own for own in columns if own.kind in (NUMBER, *WRITTEN_TIMES)]
    for column in sorted(candidates, key=lambda own: own.name != "local_timestamp"):
        ticks, name, is_number = column.cells[rows], column.name, column.kind == NUMBER
        counts = is_number and (names.role_of(name) or names.names_counter(name))
        if counts and not middle(ticks) >= 1000 * _EPOCH_S[0]:
            continue
        parts = [[column, own] for own in candidates if _may_be_parts(own, column, rows)]
        for own in parts + [[column]] * (len(set(ticks.tolist())) > 1 or len(ticks) == 1):
            cells = np.array([ticks, 0 * ticks, own[-1].cells[rows]])
            cells = cells[:, np.isfinite(cells[1] + cells[2])]
            if not (unit := cells.size and choose_unit(cells, own, chosen)):
                continue
            if _is_the_radios(column, unit):
                return own, unit
            is_epoch = is_number and middle(ticks) / unit.ticks_per_s > _EPOCH_S[0]
            by_host = not (name == "local_timestamp" or name.startswith("rx_"))
            unnamed = is_number and not names.names_time(name)
            rank = by_host, unit.wrap_s != WRAP_32_BIT_US, unnamed, is_epoch or not is_number
            doubt = 2 * (not names.ticks_per_s(own[1].name)) if own[1:] else 1
            found.append(((doubt, *rank), own, unit))
            has_epoch |= is_epoch
    paired = {own.number for _, pair, _ in found if pair[1:] for own in pair}
    found = [entry for entry in found if entry[1][1:] or entry[1][0].number not in paired]
    if has_epoch:  # A written time without a name is then only a terminal's prefix.
        found = [entry for entry in found if entry[1][0].kind == NUMBER or entry[1][0].name]
    if len(found) > 1 and (prefix := re.match(_PREFIX, sample.example)):
        first_own = len(Lines(prefix[0] + b"\n").values) - sample.before
        found = [entry for entry in found if entry[1][0].number >= first_own] or found
    return min(found, key=lambda entry: entry[0])[1:] if found else None


def _may_be_parts(part: Column, whole: Column, rows: Mask) -> bool:
    """As tv_usec is of tv_sec: under a second, and falling just when the seconds rise."""
    named = names.ticks_per_s(part.name) or 0
    follows = part.number == whole.number + 1 and not names.role_of(part.name)
    if part is whole or part.kind != NUMBER or not (follows or named > 1):
        return False
    seconds, parts = whole.cells[rows], part.cells[rows]
    timely = whole.kind != NUMBER or names.names_time(whole.name) or middle(seconds) > _EPOCH_S[0]
    timely = timely and names.ticks_per_s(whole.name) in (None, 1) and not middle(seconds % 1)
    if not timely or not 0 <= middle(parts) < (named or 1e9):
        return False
    steps = np.diff(parts)
    counts = not named and len(steps) > 0 and middle(steps) in (0, 1, 2)
    return not counts and np.sum((np.diff(seconds) != 0) != (steps < 0)) <= len(steps) // 16


def _units(cells: Floats, columns: list[Column], chosen: str | None) -> Iterator[Unit]:
    """The readings that the names and the sizes allow, the likeliest first."""
    ticks, size, name = cells[0], middle(cells[0]), columns[0].name
    if columns[0].kind != NUMBER:
        units = [Unit(1, WRITTEN_TIMES[columns[0].kind])]
    elif not chosen and (date := re.fullmatch(_DATE_IN_DIGITS, str(int(size)))):
        units = [Unit(10 ** len(date[1] or ""), 86_400, "the time is a date in digits", True)]
    elif columns[1:]:
        units = [Unit(1, 60 if ticks.max() == 59 and np.diff(ticks).min(initial=0) < 0 else None)]
    else:
        units = list(_counts(ticks, name, chosen))
    if columns[1:]:
        named = names.ticks_per_s(columns[1].name)
        # Parts that have never fallen may be a time of their own.
        if np.sum(np.diff(cells[2]) < 0) < len(ticks) / 1000 and (np.ptp(ticks) or not named):
            counts = _counts(cells[2], columns[1].name or "t", chosen)
            yield from (own._replace(column=2) for own in counts)
        fitting = (own for own in TICKS_PER_S.values() if np.mean(cells[2] < own) > 0.9)
        parts_per_s = named or next(fitting, 1e9)
        units = [own._replace(parts_per_s=parts_per_s) for own in units]
    for unit in units:
        yield unit
        # The digits are a clock's if they never reach 60 seconds, 60 minutes or 24 hours.
        digits, spellings = ticks / unit.ticks_per_s, [unit]
        if not unit.packed and np.mean((digits % _CLOCK[0] < _CLOCK[1]).all(axis=0)) > 0.98:
            spellings.append(unit._replace(wrap_s=86_400, packed=True, remark=_PACKED))
            yield spellings[1]
        decimals = cells[1][cells[1] > 0]
        if len(decimals) and (width := int(middle(decimals))) in (2, 3, 6, 9):
            yield from (own._replace(width=width, remark=_UNPADDED) for own in spellings)


def _counts(ticks: Floats, name: str, chosen: str | None) -> Iterator[Unit]:
    """A number's unit: the one that the user chose, or else that stated, or else the likeliest."""
    named, size, steps = names.names_time(name), middle(ticks), np.diff(ticks)
    step, whole = _usual_step(steps), (ticks == ticks.round()).all()
    # A 32-bit count of microseconds passes through the range of epoch seconds.
    epochs = (u for u in TICKS_PER_S.values() if u > 1 or not whole or 0 < step <= 100)
    evident = next((unit for unit in epochs if _EPOCH_S[0] < size / unit < _EPOCH_S[1]), None)
    evident = evident or 1e7 * any(low < size < high for low, high in _WINDOWS_TICKS)
    if name == "local_timestamp" and whole and (step > 100 or len(ticks) < 3):
        evident = evident or 1e6
    stated, likeliest = (named and names.ticks_per_s(name)) or evident, None
    # Whole steps of 1 are a row number, whole seconds, or milliseconds at 1 kHz.
    counts = not step or (whole and (step <= 1 or (not named and middle(steps) <= 2)))
    if not (counts or evident) and (named or (len(steps) > whole and np.mean(steps > 0) >= 0.75)):
        even = middle(np.abs(steps - middle(steps))) < 0.02 * step
        slowest_hz = _SLOWEST_EVEN_HZ if even or not 200 < step < 1000 else _SLOWEST_UNEVEN_HZ
        likeliest = next((u for u in TICKS_PER_S.values() if u / step >= slowest_hz), None)
        if not whole and step < 1.5:  # Only a date in days is so large and yet so fine.
            likeliest = DAYS if step * FASTEST_HZ < 1 and 1e4 < size < 3e6 else 1.0
    units = [TICKS_PER_S[chosen]] if chosen and (named or stated or likeliest) else []
    for unit in filter(None, units or dict.fromkeys((stated, likeliest))):
        word = next((key for key, own in TICKS_PER_S.items() if own == unit), "days")
        doubtful = not chosen and (unit != stated or step >= unit)
        wrap_s = 2**32 / unit if unit in (1e3, 1e6) and size < 2**32 else None
        yield Unit(unit, wrap_s, f"the time is in {word} (if not, give --time-unit)" * doubtful)


def _usual_step(steps: Floats) -> float:
    """The mean step, which suits rows stamped in bursts, without gaps and corrupt stamps."""
    if not len(rising := np.sort(steps[steps > 0])):
        return 0.0
    return float(steps[(steps >= 0) & (steps <= 20 * rising[3 * (len(rising) - 1) // 4])].mean())
