"""The sleepers and the links that a reading tells of."""

from typing import Any

from wibreath.reading import Reading


def sleepers(reading: Reading, at_least: int = 1) -> list[dict[str, Any]]:
    """Each sleeper's `state`, `rate_bpm` and pause keys. Person 1 comes first, and always.

    Args:
        at_least: How many have been seen before, and are to be told of even if not listed now.
    """
    first, *others = people(reading.details) or [{}]
    own = {"state": reading.state, "rate_bpm": reading.rate_bpm}
    unlisted = {"state": "no_data" if reading.state == "no_data" else "absent"}
    return [reading.details | first | own, *others, *[unlisted] * (at_least - 1 - len(others))]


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
