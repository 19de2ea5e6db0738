"""The public way from a board's bytes to captures."""

import itertools
import random
from collections import defaultdict

import numpy as np
import pytest

import live_rig as rig
import wibreath
from wibreath import Decoder, WibreathError
from wibreath.io.esp32 import wire
from wibreath.io.reader import concatenate

MAC = "1a:00:00:00:00:00"


def links(pieces):
    by_name = defaultdict(list)
    for piece in pieces:
        by_name[piece.source].append(piece)
    return {name: concatenate(own) for name, own in by_name.items()}


def cut(data, most, seed):
    rng, at = random.Random(seed), 0
    while at < len(data):
        yield data[at : (at := at + rng.randint(0, most))]


def read(folder, data):
    (folder / "board.log").write_bytes(data)
    return wibreath.read(folder / "board.log")


@pytest.mark.parametrize("most", [40, 700, 100_000])
@pytest.mark.parametrize("packets", [rig.frames, rig.rows])
def test_a_stream_cut_anywhere_gives_what_its_file_gives(tmp_path, packets, most):
    data, decoder = b"ESP-ROM:esp32s3\r\n" + b"".join(packets(4)), Decoder()
    expected = read(tmp_path, data)
    pieces = [piece for part in cut(data, most, most) for piece in decoder.feed(memoryview(part))]
    (capture,) = links(pieces + decoder.finish()).values()
    assert (capture.source, decoder.rejected) == (expected.source, {})
    for name in ("t", "csi", "freq_hz"):
        np.testing.assert_array_equal(getattr(capture, name), getattr(expected, name))


def test_its_pieces_give_a_monitor_the_readings_of_the_file_as_they_come(tmp_path):
    decoder, monitor, readings = Decoder(), wibreath.Monitor(), []
    for data in cut(b"".join(rig.frames()), 4096, seed=0):
        for piece in decoder.feed(data):
            readings += [reading.to_dict() for reading in monitor.push_capture(piece)]
    assert rig.unnamed(readings) == rig.unnamed(rig.analyzed(tmp_path, rig.frames()))


@pytest.mark.parametrize("sender", [None, "cot", ("10.0.0.5", 4000), ("::1", 4000, 0, 0)])
@pytest.mark.parametrize("encode", [rig.ruview, rig.espectre])
def test_packets_without_a_time_take_that_of_their_arrival(encode, sender):
    frames, decoder, pieces = rig.csi_frames(4), Decoder(), []
    for t, frame in frames:
        pieces += decoder.feed(encode(frame), sender=sender, arrival_s=50 + t)
    ((name, capture),) = links(pieces).items()
    assert name.split("/")[0] == (sender[0] if isinstance(sender, tuple) else sender or "board")
    np.testing.assert_allclose(capture.t, [t - frames[0][0] for t, _ in frames], atol=1e-6)


def test_a_given_rate_times_them_by_their_numbers():
    frames, decoder = [frame for _, frame in rig.csi_frames(4)], Decoder(rate_hz=25)
    (capture,) = links(own for frame in frames for own in decoder.feed(rig.ruview(frame))).values()
    assert capture.duration_s == pytest.approx((frames[-1].sequence - frames[0].sequence) / 25)


def test_rows_need_no_line_ending_if_each_has_its_own_call():
    rows, decoder = rig.rows(4), Decoder()
    pieces = [piece for row in rows for piece in decoder.feed(row.rstrip())]
    assert sum(map(len, pieces)) == len(rows) - 1
    assert sum(map(len, decoder.finish())) == 1


def test_messages_of_several_boards_are_kept_apart():
    boards = {"cot": [row.rstrip() for row in rig.rows(4)], "bed": rig.rows(4, seed=1)}
    decoder, pieces = Decoder(), []
    for turn in itertools.zip_longest(*boards.values(), fillvalue=b""):
        for name, message in zip(boards, turn, strict=True):
            pieces += decoder.feed(message, sender=name)
    sizes = {name: len(own) for name, own in links(pieces + decoder.finish()).items()}
    assert sizes == {f"{name}/{MAC}": len(rows) for name, rows in boards.items()}


@pytest.mark.parametrize("sender", [None, "cot"])
def test_damage_to_any_byte_of_a_frame_costs_only_that_frame(sender):
    frames = [wire.encode(frame) for _, frame in rig.csi_frames(12)]
    size, decoder, pieces = len(frames[0]), Decoder(), []
    for at in range(size):
        damaged = bytearray(frames[100 + 2 * at])
        damaged[at] ^= 1 << at % 8
        frames[100 + 2 * at] = damaged
    for data in frames if sender else [b"".join(frames)]:
        pieces += decoder.feed(data, sender=sender, arrival_s=0)
    (capture,) = links(pieces + decoder.finish()).values()
    assert len(capture) == len(frames) - size
    assert decoder.rejected.total() >= size - len(wire.MAGIC)


def test_junk_makes_no_link_and_no_error():
    """ESPectre has no checksum, and one of its headers only a byte of length, so a few may pass."""
    rng, decoder = random.Random(0), Decoder()
    openings = [b"", b"SC", b"\x01\x00\x11\xc5", b"\x02\x00\x11\xc5", wire.MAGIC, b"CSI_DATA,"]
    for number in range(1000):
        data = rng.choice(openings) + rng.randbytes(number % 200)
        assert decoder.feed(data, sender=rng.choice([None, "cot"])) == []
    assert sum(map(len, decoder.finish())) <= 3
    assert decoder.rejected.total() > 100


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Decoder().feed("CSI_DATA,"), "must be bytes, not str"),
        (lambda: Decoder().feed(7), "must be bytes, not int"),
        (lambda: Decoder().feed(b"", sender=5), "sender must be"),
        (lambda: Decoder().feed(b"", arrival_s=np.nan), "arrival_s must be"),
        (lambda: [own.feed(b"", arrival_s=t) for own in [Decoder()] for t in (2, 1)], "went back"),
        (lambda: Decoder(rate_hz=0), "packet rate"),
        (lambda: Decoder(max_links=0), "max_links"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(WibreathError, match=message):
        call()
