import zlib
from collections import Counter

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import live_rig as rig
import wibreath
from wibreath import sim
from wibreath.io.esp32 import wire
from wibreath.live import player

FRAMES = [frame for _, frame in rig.csi_frames(2)][:5]
ENCODED = [wire.encode(frame) for frame in FRAMES]


def scan(*parts):
    rejected = Counter()
    scanner = wire.FrameScanner(rejected)
    items = [item for part in parts for item in scanner.feed(part)] + scanner.feed(b"", final=True)
    text = b"".join(item for item in items if isinstance(item, bytes))
    return [item for item in items if not isinstance(item, bytes)], text, rejected


def test_version_1_is_laid_out_as_documented():
    frame = wire.CsiFrame(b"nnnnnn", b"ssssss", 1, 2, 3, -4, -5, 6, -7, 8, 9, 2, 1, 12, b"\n\r")
    body = b"nnnnnnssssss" + bytes.fromhex("01000000 02000000 03000000 fcfb06f9 080902010c 0a0d")
    head = bytes.fromhex("b7574246 01 01 2300")
    assert wire.encode(frame) == head + body + zlib.crc32(head + body).to_bytes(4, "little")


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.lists(st.binary(max_size=20), min_size=5, max_size=5), st.integers(1, 200))
@example([wire.MAGIC] * 5, 1)
def test_frames_are_found_amid_anything_however_it_is_cut(between, size):
    data = b"".join(text + frame for text, frame in zip(between, ENCODED, strict=True))
    frames, text, _ = scan(*(data[at : at + size] for at in range(0, len(data), size)))
    assert frames == FRAMES
    assert text == b"".join(part.replace(wire.MAGIC, b"") for part in between)


def test_any_damaged_byte_costs_that_frame_alone():
    for place in range(len(ENCODED[1])):
        damaged = bytearray(ENCODED[1])
        damaged[place] ^= 0x42
        assert scan(ENCODED[0], damaged, *ENCODED[2:])[0] == [FRAMES[0], *FRAMES[2:]]


def test_a_frame_cut_short_does_not_swallow_the_next():
    frames, _, rejected = scan(ENCODED[0][:50], ENCODED[1], ENCODED[2][:-1])
    assert frames == [FRAMES[1]]
    assert rejected == {"checksum": 1, "truncated": 1}


def test_a_frame_inside_the_values_is_only_values():
    outer = FRAMES[0]._replace(values=ENCODED[1] + b"\0")
    assert scan(wire.encode(outer))[0] == [outer]


def test_a_later_version_is_counted_and_skipped():
    later = ENCODED[0][:4] + b"\x02" + ENCODED[0][5:-4]
    later += zlib.crc32(later).to_bytes(4, "little")
    assert wire.has_frame(b"boot" + later) and not wire.has_frame(later[:-1])
    frames, _, rejected = scan(later, ENCODED[1])
    assert frames == [FRAMES[1]]
    assert rejected == {"newer firmware": 1}


@pytest.mark.parametrize("bandwidth_mhz", [20, 40])
def test_a_dump_of_frames_reads_as_the_stock_log_of_the_same_room(tmp_path, bandwidth_mhz):
    tones = 52 if bandwidth_mhz == 20 else 166
    room = sim.simulate(sim.Scene(duration_s=3, bandwidth_mhz=bandwidth_mhz, tones=tones))
    sim.write_esp32_log(tmp_path / "log", room)
    (tmp_path / "dump").write_bytes(b"I (30) boot\r\n".join(f for _, f in player.frames(room)))
    log, dump = wibreath.read(tmp_path / "log"), wibreath.read(tmp_path / "dump")
    assert dump.format == "wibreath-frames"
    np.testing.assert_allclose(dump.t, log.t, atol=1e-9)
    np.testing.assert_array_equal(dump.csi, log.csi)
    np.testing.assert_array_equal(dump.freq_hz, log.freq_hz)
