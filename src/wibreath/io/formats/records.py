"""What the binary formats share: finding whole records among damage, and batching packets.

csiread trusts every length in a file, and overruns its buffers or exits when one is wrong. So it
never sees a file: each format checks a record here first, and hands over that record alone.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Mask
from wibreath.io.packets import WRAP_32_BIT_US, Context, Packets
from wibreath.io.source import Source
from wibreath.io.values import measured_tones

_READ_BYTES = 1 << 20
_BATCH = 512  # packets
# Data, null data and their QoS forms; probes, beacons and actions; RTS and block acks.
_ADDRESSED = {0x08, 0x48, 0x88, 0xC8, 0x40, 0x50, 0x80, 0xD0, 0xE0, 0xB4, 0x84, 0x94}
_OCCUPIED = {  # the ranges of tones above the centre
    "legacy": {20: [(1, 26)]},
    "HT": {20: [(1, 28)], 40: [(2, 58)], 80: [(2, 122)], 160: [(6, 126), (130, 250)]},
    "HE": {20: [(2, 122)], 40: [(3, 244)], 80: [(3, 500)], 160: [(12, 509), (515, 1012)]},
}


class Framing(NamedTuple):
    """How to find a format's records."""

    header_bytes: int  # what `measure` needs to see
    measure: Callable[[bytes, int], int]  # the size of the record at an offset, or 0 if none
    landmark: bytes  # a pattern that every record matches, to find the next after damage quickly

    def find(self, data: bytes, start: int) -> int | None:
        """The offset of the next plausible header."""
        while match := re.compile(self.landmark, re.DOTALL).search(data, start):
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

    def records(self, file: Source, context: Context) -> Iterator[bytes]:
        """The whole records. One that lost bytes, and so runs into the next, is dropped."""
        data, at, size, ended, lost, header = b"", 0, 0, False, False, self.header_bytes
        while (whole := len(data) - at >= header) or not ended:
            size = size or (self.measure(data, at) if whole else 0)
            if len(data) - at < size + 2 * header and not ended:
                more = file.read(max(size, _READ_BYTES))
                data, at, ended = data[at:] + more, 0, not more
                continue
            end = at + size
            next_size = self.measure(data, end) if size and end + header <= len(data) else 0
            following = end if next_size else self.find(data, at + 1)
            if size and end <= len(data) and (following is None or following >= end):
                yield data[at:end]
                at, size, lost = end, next_size, False
                continue
            context.reject("cut record" if size else "damaged record", bool(size) or not lost)
            at = max(len(data) - header + 1, at + 1) if following is None else following
            size, lost = 0, True
        context.reject("cut record", at < len(data) and not lost)


class Record(NamedTuple):
    """One packet, with `csi` as [antennas, subcarriers]. The rest is as in `Packets`."""

    stamp: float
    csi: NDArray[np.complexfloating]
    sender: str = ""
    kind: str = ""
    tones: tuple[int, ...] = ()  # their numbers from the centre, where known
    centre_hz: float | None = None
    spacing_hz: float = 312.5e3
    wrap_s: float | None = WRAP_32_BIT_US


def batches(
    read: Callable[[Source, Context], Iterable[Record]], files: Iterable[Source], context: Context
) -> Iterator[list[Packets]]:
    """The records of each file as packets, without the tones that the card does not measure."""
    found = chain.from_iterable(read(file, context) for file in files)
    measured: dict[tuple[str, int], Mask] = {}
    while block := list(islice(found, _BATCH)):
        groups: dict[tuple[object, ...], list[int]] = {}
        for row, record in enumerate(block):
            groups.setdefault((record[2:], record.csi.shape), []).append(row)
        stacks = []
        for rows in sorted(groups.values(), key=len, reverse=True):
            _, _, sender, kind, tones, centre_hz, spacing_hz, wrap_s = block[rows[0]]
            csi = np.array([block[row].csi for row in rows], np.complex64)
            stamps = np.array([block[row].stamp for row in rows])
            stack = Packets(stamps, csi, np.array(rows), sender=sender, kind=kind, wrap_s=wrap_s)
            if not (stack := context.keep(stack, csi.any(axis=(1, 2)), "empty CSI")):
                continue
            if (keep := measured.get((kind, csi.shape[2]))) is None:
                keep = measured[kind, csi.shape[2]] = measured_tones(stack.csi)
            stack.csi = stack.csi.compress(keep, 2)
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
    ranges = _OCCUPIED.get(standard, {}).get(bandwidth_mhz, [])
    upper = [tone for low, high in ranges for tone in range(low, high + 1)]
    return (*(-tone for tone in reversed(upper)), *upper)
