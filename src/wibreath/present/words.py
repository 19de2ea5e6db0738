"""A night's figures in words."""

from wibreath.present.times import TimeFormat, duration
from wibreath.reading import State
from wibreath.vitals.nights import Night

UNKNOWN = "\N{EN DASH}"
_NOTABLE_SHARE = 0.1
STATE_LABELS: dict[State, str] = {
    "breathing": "Breathing",
    "apnea": "Pause",
    "motion": "Motion",
    "absent": "Absent",
    "warming_up": "Warming up",
    "no_data": "No data",
}


def number(value: float | None, layout: str = ".1f") -> str:
    return UNKNOWN if value is None else format(value, layout)


def sleeper_name(source: str, person: int) -> str:
    return (source or "Sensor") + ("" if person == 1 else f", sleeper {person}")


def bedtime(night: Night) -> str:
    if night.start_unix_s is None or night.end_unix_s is None:
        return UNKNOWN
    clock = TimeFormat(dated=night.night is not None)
    return f"{clock.tick(night.start_unix_s)} to {clock.tick(night.end_unix_s)}"


def pause_count(night: Night) -> str:
    """A night that could not be judged shows "?" or a count such as "3+", and never 0."""
    if night.pauses_per_hour is None:
        return f"{night.pauses}+" if night.pauses else "?"
    return str(night.pauses)


def second_person_hint(night: Night) -> str | None:
    if (share := night.second_person_share or 0.0) < _NOTABLE_SHARE:
        return None
    return f"A second sleeper seemed to be there for {share:.0%} of it; --people 2 follows both."


def night_sentence(night: Night) -> str:
    """Short enough for a notification, and for a state in Home Assistant."""
    parts = []
    if night.occupied_s:
        parts.append(f"Occupied {duration(night.occupied_s)}, {bedtime(night)}.")
    if night.median_bpm is not None:
        parts.append(f"Median rate {night.median_bpm:.1f}.")
    if night.pauses:
        count = "1 pause" if night.pauses == 1 else f"{night.pauses} pauses"
        rate = "" if night.pauses_per_hour is None else f" ({night.pauses_per_hour:.1f} an hour)"
        parts.append(f"{count}{rate}, the longest {duration(night.longest_pause_s or 0)}.")
    elif night.pauses_per_hour is not None:
        parts.append("No pause seen.")
    return " ".join(filter(None, [*parts, night.warning]))
