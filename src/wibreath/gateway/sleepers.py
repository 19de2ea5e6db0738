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
    return [entry for entry in details.get("people") or () if "state" in entry]


def seeing_links(details: dict[str, Any]) -> dict[str, bool]:
    """For each link of a room, whether it is following a chest."""
    links = details.get("links") or ()
    return {link["source"]: link["state"] in ("breathing", "apnea") for link in links}
