"""Writes the binary formats for the parser tests. CSI is [packets, antennas, streams, tones]."""

import struct

import numpy as np

SENDER = bytes.fromhex("0016ea123456")
DATA_FRAME = b"\x08\0\0\0" + 6 * b"\xff" + SENDER + bytes(8)


def random_csi(packets, antennas, streams, tones, seed=0):
    """One channel, with a little noise in each packet."""
    random = np.random.default_rng(seed)
    parts = random.integers(-50, 50, (antennas, streams, tones, 2))
    return (parts + random.integers(-1, 2, (packets, *parts.shape))) @ [1, 1j]


def _pack_bits(fields):
    packed = position = 0
    for value, width in fields:
        packed |= int(value) % 2**width << position
        position += width
    return packed.to_bytes(-(-position // 8), "little")


def _intel_payload(csi, order):
    fields = []
    for tone in csi[list(order)].transpose(2, 0, 1):
        fields += [(0, 3), *((part, 8) for h in tone.ravel() for part in (h.real, h.imag))]
    return _pack_bits(fields), sum(antenna << 2 * chain for chain, antenna in enumerate(order))


def intel(csi, stamp_us, order=(0, 1, 2)):
    payload, selection = _intel_payload(csi, order)
    fields = (stamp_us % 2**32, len(order), csi.shape[1], selection, len(payload), 0x101)
    body = b"\xbb" + struct.pack("<I4xBB5xBHH", *fields) + payload
    return struct.pack(">H", len(body)) + body


def _atheros_payload(csi):
    return _pack_bits(
        (part, 10) for h in csi.transpose(2, 0, 1).ravel() for part in (h.imag, h.real)
    )


def atheros(csi, stamp_us, order="<"):
    payload, (antennas, streams, tones) = _atheros_payload(csi), csi.shape
    sizes = (len(payload), 2437, tones, antennas, streams, len(DATA_FRAME))
    body = struct.pack(order + "QHH4xBBB4xH", stamp_us, *sizes) + payload + DATA_FRAME
    return struct.pack(order + "H", len(body)) + body


def _int16(csi):
    return np.stack([csi.real, csi.imag], axis=-1).astype("<i2").tobytes()


def feitcsi(csi, stamp_us, microseconds=True):
    header, payload = bytearray(272), _int16(csi)
    struct.pack_into("<I4xI", header, 0, len(payload), 320 * stamp_us % 2**32)
    struct.pack_into("<BB4xI12x6s14xI", header, 46, *csi.shape, SENDER, stamp_us * microseconds)
    return bytes(header) + payload


PCAP_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)


def nexmon(csi, stamp_us, sender=SENDER, magic=b"\x11\x11\xc6\x94"):
    """One record for each antenna and stream. The slots start at DC."""
    records = b""
    for core, stream in np.ndindex(csi.shape[:2]):
        fields = (magic, sender, stamp_us // 1000 % 2**16, core | stream << 3, 0xD024, 0x65)
        body = bytes(42) + struct.pack("<4s6sHHHH", *fields) + _int16(csi[core, stream])
        records += struct.pack("<4I", *divmod(stamp_us, 10**6), len(body), len(body)) + body
    return records


def picoscenes(csi, stamp_us, device=0x5300):
    (antennas, streams, tones), selection = csi.shape, 0
    segments = {b"RxSBasic": struct.pack("<HQ16x", device, stamp_us)}
    if device == 0x5300:
        payload, selection = _intel_payload(csi, (2, 0, 1))
    elif device == 0x9300:
        payload = _atheros_payload(csi)
    elif device == 0x2000:
        payload = _int16(csi)
        segments = {b"RxSBasic": bytes(26), b"MVMExtra": struct.pack("<90xI180x", stamp_us)}
    else:
        payload = struct.pack(f"<{tones}h", *range(-tones // 2, tones // 2))
        payload += struct.pack("<4sB3I4s", b"BBv1", 3, tones, streams, antennas, b"CD@C")
        payload += csi.astype("<c16").tobytes()
    radio = (device, 1, 20, 2_412_000_000, 20_000_000, 312_500, tones, streams, antennas)
    segments[b"CSI"] = struct.pack("<HxbHQQIHBB3xB2xI", *radio, selection, len(payload)) + payload
    body = struct.pack("<IHB", 0x20150315, 1, len(segments))
    for name, content in segments.items():
        body += struct.pack("<IB", 3 + len(name) + len(content), len(name)) + name
        body += struct.pack("<H", 4) + content
    return struct.pack("<I", len(body) + len(DATA_FRAME)) + body + DATA_FRAME
