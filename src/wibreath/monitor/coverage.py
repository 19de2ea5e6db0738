"""What keeps a link from showing its sleeper, although each of its packets is sound."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from wibreath.capture import Capture
from wibreath.io.links import Piece
from wibreath.kernels.tuning import LONGEST_HEARD_GAP_S

_FEWEST_GAPS, _GAP_SHARE = 3, 0.05
_RARE_S = 120  # between gaps or restarts, which then leave most windows whole
_OVERLAP = 0.1


@dataclass
class _Link:
    board: tuple[str, ...] = ()
    t: float = 0.0
    gaps: int = 0
    gaps_s: float = 0.0
    restarts: int = 0
    spells: list[list[int]] = field(default_factory=list)  # first and last rows between gaps


class Coverage:
    """Watches the pieces of one source's links for gaps, restarts and changes of sender."""

    def __init__(self) -> None:
        self._links = defaultdict[str, _Link](_Link)

    def add(self, piece: Capture) -> None:
        link = self._links[piece.source]
        steps_s = np.diff(piece.t, prepend=link.t)
        after_gaps = np.flatnonzero(steps_s > LONGEST_HEARD_GAP_S)
        link.t, link.restarts = float(piece.t[-1]), link.restarts + len(piece.breaks)
        link.gaps += len(after_gaps)
        link.gaps_s += float(steps_s[after_gaps].sum())
        if isinstance(piece, Piece) and piece.rows is not None:
            link.board, link.spells = piece.board, link.spells or [[int(piece.rows[0])] * 2]
            for number, rows in enumerate(np.split(piece.rows, after_gaps)):
                link.spells += [[int(rows[0])] * 2] if number else []
                link.spells[-1][1] = int(rows[-1]) if len(rows) else link.spells[-1][1]

    def gaps(self, name: str) -> str | None:
        link = self._links[name]
        often = link.gaps * _RARE_S > link.t or link.gaps_s > _GAP_SHARE * link.t
        if link.gaps < _FEWEST_GAPS or not often:
            return None
        return (
            f"{link.gaps} gaps of about {link.gaps_s / link.gaps:.1f} s take "
            f"{link.gaps_s / link.t:.0%} of the time, and can hide pauses and the rate; "
            "lower the packet rate, use a cable, or prefer a transmitter to a router"
        )

    def restarts(self, name: str) -> str | None:
        link = self._links[name]
        if link.restarts * _RARE_S <= link.t:
            return None
        return (
            f"{link.restarts} x a reboot, or a change of channel or access point; each hides the "
            "sleeper for a while, so check the power and keep the board to one access point"
        )

    def handovers(self) -> Iterator[str]:
        """A receiver that hears one sender only while it does not hear another has roamed."""
        named: set[str] = set()
        for (name, one), (other_name, other) in combinations(self._links.items(), 2):
            senders = {own.rpartition("/")[2] for own in (name, other_name)}
            addressed = len(senders) == 2 and all(":" in own and "#" not in own for own in senders)
            rivals = addressed and one.board == other.board and other_name not in named
            if rivals and _take_turns(one.spells, other.spells):
                named.add(other_name)
                yield (
                    f"the access point or sender changes between {name} and {other_name}; "
                    "each is a link that sees only its own time, so a pause may be missed; "
                    "keep the board to one access point"
                )


def _take_turns(one: list[list[int]], other: list[list[int]]) -> bool:
    lengths = [sum(last - first for first, last in spells) for spells in (one, other)]
    overlap = reached = 0
    for first, last in sorted(one + other):
        overlap, reached = overlap + max(min(last, reached) - first, 0), max(reached, last)
    return overlap < _OVERLAP * min(lengths)
