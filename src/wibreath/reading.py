"""What a monitor reports."""

import json
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

State = Literal["warming_up", "breathing", "apnea", "motion", "absent", "no_data"]
_JSON = json.JSONEncoder(allow_nan=False)


class Waveform(NamedTuple):
    """Evenly spaced samples of chest movement in relative units. Up is inhalation where known."""

    t: NDArray[np.float64]
    value: NDArray[np.floating]


@dataclass(frozen=True, slots=True)
class Reading:
    """One link's result for one hop.

    Attributes:
        t: End of the window, in seconds since the link's first packet.
        rate_bpm: Breaths a minute while `breathing`, else None. With the gate off, whenever the
            method finds a rate.
        confidence: From 0 to 1.
        details: What the method knows besides. `pauses_visible` says whether a pause would show.
            During `apnea`: `apnea_start_s` on the clock of `t`, and `apnea_duration_s` so far.
            `ended_pauses` lists the pauses that ended since the last reading.
        waveform: The samples that are new since the last reading, or None. Joined end to end,
            they give a continuous trace.
        occupied: Whether someone is thought to be there, with or without a rate. None if unknown.

    >>> reading = Reading(30.0, "bedroom", "auto", "breathing", 14.2, 0.98)
    >>> json.loads(reading.to_json())["rate_bpm"]
    14.2
    """

    t: float
    source: str
    method: str
    state: State
    rate_bpm: float | None
    confidence: float
    details: dict[str, Any] = field(default_factory=dict)
    waveform: Waveform | None = field(default=None, compare=False, repr=False)
    occupied: bool | None = None

    def to_dict(self) -> dict[str, Any]:
        """The fields that `--json` prints: all but the waveform."""
        return {
            "t": self.t,
            "source": self.source,
            "method": self.method,
            "state": self.state,
            "rate_bpm": self.rate_bpm,
            "confidence": self.confidence,
            "details": self.details,
            "occupied": self.occupied,
        }

    def to_json(self) -> str:
        return _JSON.encode(self.to_dict())


def rounded(value: float) -> float:
    """To the three decimals that readings carry, several times as quickly as `round(value, 3)`."""
    return round(1000 * value) / 1000


def people(details: dict[str, Any]) -> list[dict[str, Any]]:
    """`beamforming` lists rates too, but with no state and in no steady order."""
    return _with_states(details.get("people"))


def link_states(details: dict[str, Any]) -> dict[str, str]:
    """The state of each link of a room, by name."""
    return {str(link.get("source")): link["state"] for link in _with_states(details.get("links"))}


def _with_states(entries: Any) -> list[dict[str, Any]]:
    """An embedder's own readings may use these keys for something else."""
    if not isinstance(entries, list):
        return []
    return [entry for entry in entries if isinstance(entry, dict) and "state" in entry]
