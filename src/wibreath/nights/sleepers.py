"""The sleepers in a reading."""

from typing import Any

from wibreath.reading import Reading, people


def sleepers(reading: Reading, at_least: int = 1) -> list[dict[str, Any]]:
    """Each sleeper's `state`, `rate_bpm` and pause keys. Person 1 comes first, and always.

    Args:
        at_least: How many were seen before. Those who are no longer listed get an entry too.
    """
    own = reading.details | {"state": reading.state, "rate_bpm": reading.rate_bpm}
    listed = people(reading.details) or [own]
    unlisted = {"state": "no_data" if reading.state == "no_data" else "absent"}
    return [*listed, *[unlisted] * (at_least - len(listed))]
