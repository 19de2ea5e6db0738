"""One sender is one link, whatever its frames, and several nodes are several."""

import struct
from collections import defaultdict

import numpy as np
import pytest

import esp32_logs as logs
import live_rig as rig
import wibreath
from chance import holds_for
from wibreath.io.esp32.receiver import Receiver
from wibreath.io.links import Links
from wibreath.io.packets import Context
from wibreath.io.reader import concatenate

FRAMES = {  # a C5's tones and slots, and their spacing in those of HT
    "HE": (logs.HE20, np.r_[-122:123], 0.25),
    "HT": (logs.HT20, np.r_[-28:29], 1),
    "legacy": (logs.LLTF, np.r_[-26:27], 1),
}


def room(t, tones, chest, seed=0):
    paths = np.random.default_rng(seed).uniform((0.02, 0), (0.3, 7), (3, 2))
    one, two, body = (np.exp(1j * (slope * tones + phase)) for slope, phase in paths)
    csi = 1 + 0.4 * one + 0.25 * two + 0.15 * body * np.exp(0.35j * chest)[:, None]
    random = np.random.default_rng([seed, len(tones)])
    csi += random.normal(0, 0.03, (*csi.shape, 2)) @ [1, 1j]
    return (25 * csi * np.exp(7j * random.random((len(t), 1)))).round()


def in_turns(kinds, turn_s, breathes, tilt=0.0, seed=0):
    """100 s at 13 bpm, with a pause from 65 to 85 s. Each frame type has its own filter."""
    t = np.arange(2000) / 20
    chest, rows = breathes * np.sin(2 * np.pi * 13 / 60 * (t - np.clip(t - 65, 0, 20))), []
    for number, (tones, slots, spacing) in enumerate(map(FRAMES.get, kinds)):
        own = np.exp(number * tilt * (1 + 1j) * np.cos(tones * spacing / 9))
        values = logs.block((own * room(t, tones * spacing, chest, seed)).round(), tones, slots)
        rows.append(logs.frames(values, step_us=50_000, channel=36))
    return [logs.esp_csi_he(rows[int(at / turn_s) % len(kinds)][n]) for n, at in enumerate(t)]


def assert_sleeper(readings):
    rates = [own["rate_bpm"] for own in readings if 55 <= own["t"] <= 65]
    assert rates == pytest.approx([13] * 11, abs=1)
    assert "breathing" not in {own["state"] for own in readings if 80 <= own["t"] <= 84}


@pytest.mark.parametrize("tilt", [0, 0.2])
@pytest.mark.parametrize(
    ("kinds", "turn_s"),
    [(("HE", "HT"), 12), (("HT", "HE"), 3), (("HE", "HT"), 1.2), (("HT", "HE", "legacy"), 5)],
)
def test_a_sleeper_is_followed_through_frame_types_in_turns(save, kinds, turn_s, tilt):
    recording = wibreath.stream(path := save(in_turns(kinds, turn_s, True, tilt)))
    assert sum(map(len, recording)) >= 1940 and list(recording.links) == [logs.MAC]
    assert_sleeper([own.to_dict() for own in wibreath.analyze(wibreath.read(path))])


@pytest.mark.parametrize("tilt", [0, 0.02, 0.2])
@pytest.mark.parametrize("turn_s", [1, 2, 4])
@holds_for(0.99, seeds=2)
def test_frame_types_in_turns_do_not_breathe(read, turn_s, tilt, seed):
    readings = wibreath.analyze(read(in_turns(("HE", "HT"), turn_s, False, tilt, seed)))
    # A frame type's first turn is a jump, as its filter is not yet known.
    settled = readings[40:] if tilt > 0.1 else readings
    assert not {"breathing", "apnea"} & {own.state for own in settled}


def test_frame_types_are_followed_on_a_port_and_a_socket(tmp_path):
    rows = [f"{row}\n".encode() for row in in_turns(("HE", "HT"), 12, True, 0.2)]
    address = rig.free_udp_address()
    with rig.Board(tmp_path / "port") as board, rig.Listener(board.address, address) as listener:
        board.send(rows)
        rig.send_udp(address, rows)
    by_port, by_socket = map(listener.readings, (board.address, f"127.0.0.1/{logs.MAC}"))
    assert_sleeper(by_port)
    assert rig.unnamed(by_port) == rig.unnamed(by_socket)


def ruview(number, values, stamp_us):
    return (
        struct.pack("<IBBHIIb3x", 0xC5110001, 1, 1, 64, 2437, number, -50)
        + values.astype("i1").tobytes()
    )


def espectre(number, values, stamp_us):
    return struct.pack("<2sBBBH", b"SC", 3, 1, number % 256, 64) + values.astype("i1").tobytes()


def text(number, values, stamp_us):
    row = logs.esp_csi(logs.Frame(stamp_us, values.tolist()))
    return row.replace(",7,", f",{number},", 1).encode() + b"\n"


def node(encode, seed, numbers, start_s=0.0, rate_hz=20, chest=0):
    t = np.arange(len(numbers)) / rate_hz
    values = logs.block(room(t, logs.LLTF, chest + 0 * t, seed))
    stamps_us = (1e6 * (t + 100 * (7 * seed % 5))).astype(int)
    return list(zip(t + start_s + seed / 500, map(encode, numbers, values, stamps_us), strict=True))


def relayed(*nodes, batch=50):
    receiver, links, pieces = Receiver(context := Context()), Links(context), defaultdict(list)
    chunks = rig.chunks(sorted(own for sent in nodes for own in sent), "10.0.0.5:4000")
    blocks = [b for at in range(0, len(chunks), batch) for b in receiver.feed(chunks[at:][:batch])]
    for piece in [
        p for block in blocks + receiver.flush() for p in links.push(block)
    ] + links.flush():
        pieces[piece.source].append(piece)
    return [concatenate(pieces[name]) for name in sorted(pieces)]


@pytest.mark.parametrize("encode", [ruview, espectre, text])
@pytest.mark.parametrize(
    "starts",
    [
        [(0, 0, 20), (3000, 0, 20)],
        [(3000 * n, 0, 50) for n in range(6)],
        [(0, 0, 20), (5, 0, 20), (9, 0, 20)],
        [(0, 0, 20), (0, 0, 20)],
        [(0, 0, 30), (40, 0, 20)],
        [(0, 0, 20), (115, 5, 20)],
    ],
    ids=["two", "six", "close", "equal", "overtaking", "joining"],
)
def test_nodes_behind_a_relay_are_a_link_each(encode, starts):
    nodes = [
        node(encode, seed, first + np.arange(400), *timing)
        for seed, (first, *timing) in enumerate(starts)
    ]
    alone, links = [relayed(own)[0].csi[-250:].tobytes() for own in nodes], relayed(*nodes)
    assert sorted(link.csi[-250:].tobytes() for link in links) == sorted(alone)
    assert [len(own) for own in relayed(*nodes, batch=7)] == [len(own) for own in links]


def test_a_node_that_restarts_beside_another_keeps_its_link():
    one, other = node(ruview, 0, np.r_[900:1100, 0:200]), node(ruview, 1, np.arange(5000, 5400))
    assert [len(link) for link in relayed(one, other)] == pytest.approx([400, 400], abs=4)


COUNTS = {
    "restarts": lambda random, n: n % 150,
    "loses runs": lambda random, n: n + n // 20 * 100,
    "loses half": lambda random, n: random.geometric(0.5, len(n)).cumsum(),
    "is reordered": lambda random, n: np.argsort(n + random.uniform(0, 3, len(n))),
    "is garbled": lambda random, n: np.where(
        random.random(len(n)) < 0.1, random.integers(999, size=len(n)), n
    ),
    "is no count": lambda random, n: random.integers(4096, size=len(n)),
}


@pytest.mark.parametrize("encode", [ruview, espectre, text])
@pytest.mark.parametrize("fault", COUNTS)
@holds_for(0.98, seeds=4)
def test_one_node_stays_one_link_while_someone_moves(encode, fault, seed):
    random = np.random.default_rng(seed)
    numbers, chest = COUNTS[fault](random, np.arange(800)), random.normal(size=800).cumsum()
    assert len(relayed(node(encode, seed, numbers, chest=chest))) == 1


def test_relayed_sleepers_are_followed_on_a_port_and_a_socket(tmp_path):
    def sent(encode):
        chests = [np.sin(2 * np.pi * bpm / 60 * np.arange(800) / 20) for bpm in (12, 18)]
        nodes = (node(encode, n, 3000 * n + np.arange(800), chest=chests[n]) for n in range(2))
        return [data for _, data in sorted(packet for own in nodes for packet in own)]

    address = rig.free_udp_address()
    with (
        rig.Board(tmp_path / "port") as board,
        rig.Listener(board.address, address, rate_hz=20) as listener,
    ):
        board.send(sent(text))
        rig.send_udp(address, sent(ruview))
    rates = {own["source"]: own["rate_bpm"] for own in listener.readings() if own["t"] == 38}
    assert sorted(rates.values()) == pytest.approx([12, 12, 18, 18], abs=0.5)
