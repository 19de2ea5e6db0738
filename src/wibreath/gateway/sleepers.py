"""Who a reading tells of."""

from typing import Any

from wibreath.reading import Reading


def sleepers(reading: Reading) -> list[dict[str, Any]]:
    """Each sleeper's `state`, `rate_bpm` and pause keys. Person 1 comes first, and always."""
    first, *others = people(reading.details) or [{}]
    own = {"state": reading.state, "rate_bpm": reading.rate_bpm}
    return [reading.details | first | own, *others]


def people(details: dict[str, Any]) -> list[dict[str, Any]]:
    """`beamforming` lists rates too, but with no state and in no steady order."""
    return [entry for entry in details.get("people") or () if "state" in entry]
