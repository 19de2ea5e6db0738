"""What to tell the user about an input: what was assumed, split, repaired and dropped."""

from collections import Counter
from collections.abc import Mapping

from wibreath.io.reader import Stream

WARNING = "WARNING"
_LARGE_SHARE = 0.1


def account(recording: Stream, also_dropped: Mapping[str, int] | None = None) -> list[str]:
    """The lines to print about a recording that has been read, with any warning last.

    `also_dropped` counts packets of its links that a later stage could not use.
    """
    entries = [("assumed", phrase) for phrase in recording.assumed]
    if len(recording.links) > 1:
        entries.append(("split", f"into {len(recording.links)} links; --link chooses one"))
        entries += [("receiver", f"{own} is {name}") for name, own in recording.receivers.items()]
    dropped = recording.rejected + Counter(also_dropped)
    for verb, counts in (("repaired", recording.repaired), ("dropped", dropped)):
        entries += [(verb, f"{count} x {reason}") for reason, count in counts.most_common()]
    kept = sum(link.packets for link in recording.links.values())
    if warning := loss_warning(dropped, kept - Counter(also_dropped).total()):
        entries.append((WARNING, warning))
    return [f"{label:<12} {text}" for label, text in entries]


def loss_warning(dropped: Counter[str], kept: int) -> str | None:
    """None unless the dropped share is large."""
    share = dropped.total() / max(dropped.total() + kept, 1)
    if share < _LARGE_SHARE:
        return None
    return f"{share:.0%} of the rows were dropped, mostly as: {dropped.most_common(1)[0][0]}"
