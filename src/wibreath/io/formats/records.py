"""What the binary formats share: finding whole records among damage, and batching packets.

csiread trusts every length in a file, and overruns its buffers or exits when one is wrong. So it
never sees a file: each format checks a record here first, and hands over that record alone.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wibreath.io.packets import WRAP_32_BIT_US, Context, Packets, tally
from wibreath.io.source import Source
from wibreath.io.values import measured_tones

_READ_BYTES = 1 << 20
_BATCH = 512  # packets
# Data, null data and their QoS forms; probes, beacons and actions; RTS and block acks.
_ADDRESSED = {0x08, 0x48, 0x88, 0xC8, 0x40, 0x50, 0x80, 0xD0, 0xE0, 0xB4, 0x84, 0x94}

# Given a buffer and an offset with a header's bytes after it, the size of the record that starts
# there, or 0 if none does.
Measure = Callable[[bytes, int], int]


class Framing(NamedTuple):
    """How to find a format's records.

    Attributes:
        header_bytes: What `measure` needs to see.
        landmark: A pattern that every record matches, to find the next one after damage quickly.
    """

    header_bytes: int
    measure: Measure
    landmark: re.Pattern[bytes]

    def find(self, data: bytes, start: int) -> int | None:
        """The offset of the next plausible header."""
        while match := self.landmark.search(data, start):
            if match.start() + self.header_bytes > len(data):
                break
            if self.measure(data, match.start()):
                return match.start()
            start = match.start() + 1
        return None

    def recognise(self, head: bytes) -> bool:
        """Whether the head has a record at its start, or later one that another follows."""
        at = self.find(head, 0) if b"\0" in head else None  # text has none
        while at is not None:
            end = at + self.measure(head, at)
            if at == 0 or (end + self.header_bytes <= len(head) and self.measure(head, end)):
                return True
            at = self.find(head, at + 1)
        return False


def records(file: Source, framing: Framing, rejected: Counter[str]) -> Iterator[bytes]:
    """The whole records. One that lost bytes, and so runs into the next, is dropped."""
    data, at, ended, lost = b"", 0, False, False
    wanted = framing.header_bytes
    while True:
        if len(data) - at < wanted and not ended:
            more = file.read(max(wanted, _READ_BYTES))
            data, at, ended = data[at:] + more, 0, not more
            continue
        if len(data) - at < framing.header_bytes:
            break
        size = framing.measure(data, at)
        wanted = size + 2 * framing.header_bytes
        if size and len(data) - at < wanted and not ended:
            continue
        wanted, end = framing.header_bytes, at + size
        if size and end + wanted <= len(data) and framing.measure(data, end):
            following: int | None = end
        else:
            following = framing.find(data, at + 1)
        if size and end <= len(data) and (following is None or following >= end):
            yield data[at:end]
            at, lost = end, False
            continue
        if size or not lost:
            rejected["cut record" if size else "damaged record"] += 1
        at, lost = max(len(data) - wanted + 1, at + 1) if following is None else following, True
    if at < len(data) and not lost:
        rejected["cut record"] += 1


class Record(NamedTuple):
    """One packet, with `csi` as [antennas, subcarriers]. The rest is as in `Packets`.

    Attributes:
        tones: Their numbers from the centre, where known.
    """

    stamp: float
    csi: NDArray[np.complexfloating]
    sender: str = ""
    kind: str = ""
    tones: tuple[int, ...] = ()
    centre_hz: float | None = None
    spacing_hz: float = 312.5e3
    wrap_s: float | None = WRAP_32_BIT_US


def batches(
    read: Callable[[Source, Context], Iterable[Record]], files: Iterable[Source], context: Context
) -> Iterator[list[Packets]]:
    """The records of each file as packets, without the tones that the card does not measure."""
    found = chain.from_iterable(read(file, context) for file in files)
    measured: dict[tuple[str, int], NDArray[np.bool_]] = {}
    while block := list(islice(found, _BATCH)):
        groups: dict[tuple[object, ...], list[int]] = {}
        for row, record in enumerate(block):
            if record.csi.any():
                groups.setdefault((*record[2:], record.csi.shape), []).append(row)
        tally(context.rejected, "empty CSI", len(block) - sum(map(len, groups.values())))
        stacks = []
        for rows in sorted(groups.values(), key=len, reverse=True):
            _, _, sender, kind, tones, centre_hz, spacing_hz, wrap_s = block[rows[0]]
            stamps = np.array([block[row].stamp for row in rows])
            csi = np.array([block[row].csi for row in rows], np.complex64)
            if (kind, csi.shape[2]) not in measured:
                measured[kind, csi.shape[2]] = measured_tones(csi)
            keep = measured[kind, csi.shape[2]]
            stack = Packets(stamps, csi.compress(keep, axis=2), np.array(rows), wrap_s=wrap_s)
            stack.sender, stack.kind = sender, kind
            if tones:
                stack.tones = np.array(tones)[keep]
                stack.freq_hz = centre_hz + spacing_hz * stack.tones if centre_hz else None
            stacks.append(stack)
        yield stacks


def sender_of(frame: bytes) -> str:
    """The transmitter's address in an 802.11 frame, if its type has one."""
    return frame[10:16].hex(":") if len(frame) >= 16 and frame[0] in _ADDRESSED else ""


@cache
def occupied(bandwidth_mhz: int, standard: str) -> tuple[int, ...]:
    """The numbers of the tones that a "legacy", "HT" (or VHT) or "HE" frame occupies."""
    ranges = _OCCUPIED.get((standard, bandwidth_mhz), ())
    upper = [tone for low, high in ranges for tone in range(low, high + 1)]
    return (*(-tone for tone in reversed(upper)), *upper)


_OCCUPIED = {
    ("legacy", 20): [(1, 26)],
    ("HT", 20): [(1, 28)],
    ("HT", 40): [(2, 58)],
    ("HT", 80): [(2, 122)],
    ("HT", 160): [(6, 126), (130, 250)],
    ("HE", 20): [(2, 122)],
    ("HE", 40): [(3, 244)],
    ("HE", 80): [(3, 500)],
    ("HE", 160): [(12, 509), (515, 1012)],
}
