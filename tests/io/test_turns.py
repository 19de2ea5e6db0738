"""Packets that are not of one channel: senders, antennas, radio channels and widths in turn."""

from functools import cache

import numpy as np
import pytest

import binary_files as files
import esp32_logs as logs
import live_rig as rig
import wibreath
from chance import holds_for
from wibreath.io.esp32 import wire
from wibreath.io.links import Links
from wibreath.io.packets import Context, Packets
from wibreath.io.reader import concatenate
from wibreath.sim import Fan, Person, Scene, Walker, simulate

OTHER = "other sender or antenna"


@cache
def empty_room(seed, rate_hz=25):
    return simulate(Scene(duration_s=50, people=[], seed=seed, packet_rate_hz=rate_hz)).capture


def sort(packets, batch=10**9):
    links = Links(context := Context())
    blocks = ([packets[at : at + batch]] for at in range(0, len(packets), batch))
    capture = concatenate([p for block in blocks for p in links.push(block)] + links.flush())
    capture.rejected = dict(context.rejected)
    return capture


def taking_turns(is_other, seed=0, count=1200):
    one, other = empty_room(seed), empty_room(seed + 1)
    t, mask = one.t[:count], is_other(one.t[:count])
    csi = np.where(mask[:, None, None], other.csi[:count], one.csi[:count])
    return Packets(t, csi, np.arange(count)), mask


TURNS = {
    "briefly, at 15 a minute": lambda t: t % 4 < 0.5,
    "for long": lambda t: t % 8 > 5,
    "every other packet": lambda t: np.arange(len(t)) % 2 * (t > 2) > 0,
    "at random": lambda t: np.random.default_rng(0).random(len(t)) < 0.25,
}


@pytest.mark.parametrize("turns", TURNS)
@holds_for(0.85, seeds=8)
def test_an_empty_room_does_not_breathe_when_two_shapes_take_turns(turns, seed):
    packets, is_other = taking_turns(TURNS[turns], seed)
    capture = sort(packets)
    np.testing.assert_array_equal(capture.csi[-300:], packets.csi[~is_other][-300:])
    assert list(capture.rejected) == [OTHER] and not capture.breaks
    assert not {"breathing", "apnea"} & {reading.state for reading in wibreath.analyze(capture)}


@pytest.mark.parametrize("turns", TURNS)
def test_batching_does_not_change_which_packets_are_kept(turns):
    packets, _ = taking_turns(TURNS[turns], count=600)
    whole, parts = sort(packets), sort(packets, 7)
    np.testing.assert_array_equal(whole.t, parts.t)
    assert whole.rejected == parts.rejected


@holds_for(0.9, seeds=6)
def test_turns_may_be_parted_by_silence(seed):
    packets, is_other = taking_turns(lambda t: t % 4 > 2.6, seed)
    heard = np.abs(np.abs(packets.stamps % 4 - 3.1) - 0.7) > 0.2
    np.testing.assert_array_equal(
        sort(packets[heard]).csi[-300:], packets.csi[heard & ~is_other][-300:]
    )


@holds_for(0.85, seeds=8)
def test_three_may_take_turns(seed):
    rooms = np.array([empty_room(seed + n).csi[:1200] for n in range(3)])
    owners = np.arange(1200) // 10 % 3
    csi = rooms[owners, np.arange(1200)]
    kept = sort(Packets(np.arange(1200) / 25, csi, np.arange(1200))).csi[-200:]
    assert any(np.array_equal(kept, csi[owners == owner][-200:]) for owner in range(3))


@holds_for(0.9, seeds=6)
def test_the_link_goes_on_when_its_own_sender_leaves(seed):
    packets, _ = taking_turns(lambda t: (t % 1 < 0.3) | (t > 20), seed)
    np.testing.assert_array_equal(sort(packets).csi[-700:], packets.csi[-700:])


@pytest.mark.parametrize(
    "scene",
    [
        {"people": [Person(depth_mm=15, movements=[(15, 5)], pauses=[(25, 10)])], "snr_db": 45},
        {"walkers": [Walker()], "packet_rate_hz": 100},
        {"fans": [Fan(blade_hz=10)], "packet_rate_hz": 20},
    ],
)
def test_a_room_that_moves_loses_no_packet(scene):
    room = simulate(Scene(duration_s=40, **scene)).capture
    lengths = np.random.default_rng(0).integers(3, size=len(room))  # of one sender's frames
    for marks in (None, lengths / 1):
        assert not sort(Packets(room.t, room.csi, np.arange(len(room)), marks=marks)).rejected


def test_a_switched_antenna_is_known_by_its_column(read):
    csi = logs.channel(200)
    rows = [
        f"{f.stamp_us},{n % 3 // 2},{f.values}" for n, f in enumerate(logs.frames(logs.block(csi)))
    ]
    capture = read(["time_us,ant,csi", *rows])
    np.testing.assert_array_equal(capture.csi[:, 0], csi[np.arange(200) % 3 < 2])
    assert capture.rejected == {"other antenna": 66}


@pytest.mark.parametrize("dwell", [1, 20, 50])
def test_a_hopping_board_keeps_to_one_channel(read, dwell):
    frames = logs.frames(logs.block(logs.channel(600)))
    capture = read(
        logs.esp_csi(frame._replace(channel=1 + 5 * (n // dwell % 3)))
        for n, frame in enumerate(frames)
    )
    assert (len(capture), capture.breaks, capture.rejected) == (200, (), {"other channel": 400})


@pytest.mark.parametrize(("slots", "tones"), [(np.s_[128:192], 52), (np.s_[:128], 114)])
def test_narrow_frames_in_a_wide_capture_are_a_link_on_their_own_tones(save, slots, tones):
    pytest.importorskip("csiread")
    csi = 20 * files.random_csi(80, 1, 1, 256)
    narrow = files.random_csi(40, 1, 1, 256, seed=1) / 8
    narrow[..., slots] = csi[::2, ..., slots]
    csi[::2] = narrow
    records = (files.nexmon(h, 20_000 * i) for i, h in enumerate(csi))
    pieces = wibreath.stream(save(files.PCAP_HEADER + b"".join(records)))
    assert {piece.csi.shape for piece in pieces} == {(40, 1, tones), (40, 1, 242)}


def test_a_live_source_keeps_to_one_sender_and_says_so(caplog):
    """The other sender's channel is the same room's, with a tilt of 12 dB across the band."""
    frames, tilt = [frame for _, frame in rig.csi_frames(12)], np.geomspace(0.25, 1, 128)
    for n in range(2, len(frames), 3):
        values = np.frombuffer(frames[n].values, np.int8) * tilt
        frames[n] = frames[n]._replace(values=values.round().astype(np.int8).tobytes())
    address = rig.free_udp_address()
    with rig.Listener(address) as listener:
        rig.send_udp(address, map(wire.encode, frames))
    assert listener.hub.feeds[0].rejected[OTHER] == pytest.approx(len(frames) / 3, abs=20)
    assert f"of the rows were dropped, mostly as: {OTHER}" in caplog.text


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("two-senders.jsonl.gz", (565, 1, 107)),  # the rows at -40 dBm
        ("frame-mix.csv.gz", (2724, 1, 166)),  # those of 384 values
        ("nexmon-20-in-80.pcap", (1000, 1, 52)),
        ("nexmon-complex.csv.gz", (1000, 1, 55)),
        ("dated-amplitudes.csv.gz", (3630, 1, 90)),
    ],
)
def test_real_files_that_are_easy_to_misread(recordings, name, shape):
    capture = wibreath.read(recordings / "formats/more" / name)
    assert (capture.csi.shape, capture.breaks) == (shape, ())
