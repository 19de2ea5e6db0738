"""Nexmon CSI, as UDP packets in a pcap file: one for each antenna and stream of a frame."""

import struct
from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Indices
from wibreath.errors import WibreathError, import_extra
from wibreath.io.esp32.layouts import channel_hz
from wibreath.io.formats.records import Framing, Record, batches, occupied
from wibreath.io.packets import Context, Packets
from wibreath.io.source import Source

NAME = "nexmon"

_PCAP = {  # byte order and the unit of the fraction of a second
    b"\xd4\xc3\xb2\xa1": ("<", 1e-6),
    b"\xa1\xb2\xc3\xd4": (">", 1e-6),
    b"\x4d\x3c\xb2\xa1": ("<", 1e-9),
    b"\xa1\xb2\x3c\x4d": (">", 1e-9),
}
_PCAPNG = (b"\x4d\x3c\x2b\x1a", b"\x1a\x2b\x3c\x4d")
_LINK_LAYER_BYTES = {1: 14, 101: 0, 113: 16, 228: 0, 276: 20}
_IP_AND_UDP_BYTES = 28
_MAGIC = b"\x11\x11"  # four such bytes at first; later builds put RSSI and frame type in the rest
_HEADER = struct.Struct("<4x6sHBBHH")  # sender, sequence, core and stream, channel, chip
_CHIPS = {0x0001: "4339", 0x0065: "43455c0", 0x0003: "4358", 0x006A: "4366c0"}
_CHIPS |= {0xA6DC: "43455c0", 0xDEAD: "4358", 0xE834: "4366c0"}
_BANDWIDTH_MHZ = {64: 20, 128: 40, 256: 80}  # by slots; csiread has no room for more
_ONE_FRAME_S = 0.02
_NARROW = 4  # times the amplitude of the other tones: more than fading does to 20 MHz


def recognise(head: bytes) -> bool:
    return head[:4] in _PCAP or (head[:4] == b"\n\r\r\n" and head[8:12] in _PCAPNG)


def decode(files: Iterator[Source], context: Context) -> Iterator[list[Packets]]:
    for stacks in batches(_frames, files, context):
        yield [part for stack in stacks for part in _by_width(stack, context)]


def _by_width(packets: Packets, context: Context) -> Iterator[Packets]:
    """Nothing says how wide a frame was, but a narrow one leaves only noise on the other tones."""
    assert packets.tones is not None
    tones, capture_mhz = packets.tones, int(packets.kind.partition("MHz")[0])
    quarters = (tones + capture_mhz // 20 * 32) // 64  # each of 20 MHz
    whole = np.ones(len(packets), bool)
    if capture_mhz > 20 and np.bincount(quarters, minlength=capture_mhz // 20).all():
        # The median of a few tones each, which a spur cannot move.
        probes = [np.flatnonzero(quarters == n) for n in range(capture_mhz // 20)]
        chosen = np.array([own[len(own) * np.arange(1, 18, 2) // 18] for own in probes])
        levels = np.sort(np.abs(packets.csi[:, :, chosen]).sum(axis=1))[:, :, 4].T
        for width in range(1, len(levels) // 2 + 1):
            for first in range(0, len(levels), width):
                inside = np.s_[first : first + width]
                noise = np.delete(levels, inside, axis=0).max(axis=0)
                narrow = whole & (levels[inside].min(axis=0) > _NARROW * noise)
                centre = 32 * (2 * first + width - len(levels))
                if narrow.any() and (used := np.isin(tones - centre, _tones(20 * width)[1])).any():
                    whole &= ~narrow
                    context.assume(
                        f"frames that fill only {20 * width} of the {capture_mhz} MHz "
                        "are a link of their own, on their own tones"
                    )
                    kind = f"{20 * width}MHz-at{centre:+}-of-{packets.kind}"
                    yield packets[narrow].on(tones[used]).but(kind=kind)
    yield packets[whole]


def _measure(header: struct.Struct, data: bytes, at: int) -> int:
    _, fraction, kept, sent = header.unpack_from(data, at)
    return header.size + kept if fraction < 10**9 and 14 <= kept <= sent <= 1 << 17 else 0


def _reports(file: Source, context: Context) -> Iterator[tuple[Record, int, tuple[int, int]]]:
    """Each with its frame's sequence number, and its stream and core."""
    if file.head[:4] not in _PCAP:
        raise WibreathError("it is pcapng: convert it with `editcap -F pcap`")
    preamble = file.read(24)
    order, unit_s = _PCAP[preamble[:4]]
    link_layer = int.from_bytes(preamble[20:], "little" if order == "<" else "big")
    if link_layer not in _LINK_LAYER_BYTES:
        raise WibreathError("it is a pcap file, but not of Nexmon's UDP packets")
    header = struct.Struct(order + "4I")
    start = header.size + _LINK_LAYER_BYTES[link_layer] + _IP_AND_UDP_BYTES
    framing = Framing(header.size, partial(_measure, header), rb".{%d}%s" % (start, _MAGIC))
    csiread = import_extra("csiread", "formats", "reading Nexmon files")
    parser_for = cache(partial(csiread.Nexmon, None, if_report=False))

    for record in framing.records(file, context):
        body = record[start:]
        if not body.startswith(_MAGIC) or len(body) < _HEADER.size:
            context.skip("packet that is not Nexmon's")
            continue
        sender, sequence, low, high, chanspec, chip = _HEADER.unpack_from(body)
        slots = (len(body) - _HEADER.size) // 256 * 64  # a few bytes may trail
        if chip not in _CHIPS or slots not in _BANDWIDTH_MHZ:
            context.reject("unknown bandwidth" if chip in _CHIPS else "unknown chip")
            continue
        bandwidth_mhz = _BANDWIDTH_MHZ[slots]
        parser = parser_for(_CHIPS[chip], bandwidth_mhz)
        parser.pmsg(2 * _MAGIC + body[4:])
        tones, places = _tones(bandwidth_mhz)
        seconds, fraction, _, _ = header.unpack_from(record)
        stamp, csi = seconds + fraction * unit_s, parser.csi[0, places]
        radio = f"{bandwidth_mhz}MHz", tones, channel_hz(chanspec & 0xFF)
        packet = Record(stamp, csi, sender.hex(":"), *radio, wrap_s=None)
        # Builds differ in which byte of the word they use.
        yield packet, sequence, ((low | high) >> 3 & 7, (low | high) & 7)


@cache
def _tones(bandwidth_mhz: int) -> tuple[tuple[int, ...], Indices]:
    """Nothing tells a legacy frame from an HT frame, so 20 MHz keeps the tones that both have."""
    tones = occupied(bandwidth_mhz, "legacy" if bandwidth_mhz == 20 else "HT")
    return tones, np.array(tones)


def _frames(file: Source, context: Context) -> Iterator[Record]:
    """Gather each frame's reports, and keep the first stream at every antenna."""
    first, number, reports = None, 0, dict[tuple[int, int], NDArray[np.complexfloating]]()
    for packet, sequence, chain in _reports(file, context):
        same = first and (packet[2:], sequence) == (first[2:], number) and chain not in reports
        if first and not (same and abs(packet.stamp - first.stamp) < _ONE_FRAME_S):
            yield _gathered(first, reports)
            first, reports = None, {}
        first, number, reports[chain] = first or packet, sequence, packet.csi
    if first:
        yield _gathered(first, reports)


def _gathered(first: Record, reports: dict[tuple[int, int], NDArray[np.complexfloating]]) -> Record:
    stream, _ = min(reports)
    cores = sorted(core for own, core in reports if own == stream)
    kind = f"{first.kind}-cores{''.join(map(str, cores))}-stream{stream}"
    return first._replace(csi=np.array([reports[stream, core] for core in cores]), kind=kind)
