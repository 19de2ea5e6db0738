"""A night's figures in words."""

from wibreath.nights.night import Night
from wibreath.present.times import TimeFormat
from wibreath.reading import State

NOT_AN_INDEX = (
    "Pauses or disturbances an hour is not an apnea-hypopnea index, "
    "and this is not a medical device."
)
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
KIND_LABELS = {"apnea": "Pause", "pause": "Pause", "shallow": "Shallow breathing"}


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
    return _count(night.pauses, night.pauses_per_hour)


def disturbance_count(night: Night) -> str:
    return _count(night.disturbances, night.disturbances_per_hour)


def _count(count: int | None, per_hour: float | None) -> str:
    """In a night that could not be judged, events may be missing, and those seen may be false."""
    return f"{count or ''}?" if per_hour is None else str(count)


def second_person_hint(night: Night) -> str | None:
    if (share := night.second_person_share or 0.0) < _NOTABLE_SHARE:
        return None
    return f"A second sleeper seemed to be there for {share:.0%} of it; --people 2 follows both."


def several(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
