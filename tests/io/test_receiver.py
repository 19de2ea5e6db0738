"""The decoder behind every source, fed chunks whose arrival times the tests choose."""

import random
from collections import defaultdict

import numpy as np
import pytest

import esp32_logs as logs
import live_rig as rig
from wibreath.io.esp32 import receiver as decoding
from wibreath.io.esp32 import wire
from wibreath.io.esp32.peers import Chunk, Chunks
from wibreath.io.links import Links
from wibreath.io.packets import Context
from wibreath.io.reader import concatenate

PEER = "10.0.0.5:4000"
MAC = "1a:00:00:00:00:00"


class Receiver:
    """The decoder and the links, as a live source joins them."""

    def __init__(self, rate_hz=None, max_links=64):
        self.context = Context(rate_hz)
        self._decoder = decoding.Receiver(self.context, max_links)
        self.sorter = Links(self.context, max_links)
        self.links = self.sorter.by_name

    def feed(self, chunks):
        chunks = rig.packed(chunks) if len(chunks) % 2 else chunks  # It takes either.
        return [piece for block in self._decoder.feed(chunks) for piece in self.sorter.push(block)]

    def flush(self):
        pieces = [piece for block in self._decoder.flush() for piece in self.sorter.push(block)]
        return pieces + self.sorter.flush()


def receive(chunks, batch=10**9, receiver=None):
    receiver, pieces = receiver or Receiver(), defaultdict(list)
    batches = (chunks[at : at + batch] for at in range(0, len(chunks), batch))
    for capture in [c for some in batches for c in receiver.feed(some)] + receiver.flush():
        pieces[capture.source].append(capture)
    return {name: concatenate(own) for name, own in pieces.items()}


def paced(packets):
    return [(index / 50, data) for index, data in enumerate(packets)]


def in_arrival_order(*senders):
    return sorted((chunk for chunks in senders for chunk in chunks), key=lambda c: c.clock_s)


@pytest.fixture(scope="module")
def truth():
    return receive(rig.chunks(rig.timed_frames(6)))[f"node-000000/{MAC}"]


@pytest.mark.parametrize(
    ("encode", "name"),
    [
        (rig.ruview, "10.0.0.5/node-1/ruview"),
        (rig.espectre, "10.0.0.5/espectre"),
        (lambda frame: rig.espectre(frame, 6), "10.0.0.5/espectre"),
        (lambda frame: rig.espectre(frame, 4), "10.0.0.5/espectre"),
    ],
)
def test_datagrams_without_a_time_take_that_of_their_arrival(truth, encode, name):
    links = receive(rig.chunks([(t, encode(f)) for t, f in rig.csi_frames(6)], PEER))
    assert list(links) == [name]
    np.testing.assert_allclose(links[name].t, truth.t, atol=1e-5)
    # Neither says whether the first word is valid, which costs tone +1.
    np.testing.assert_array_equal(links[name].csi, np.delete(truth.csi, 26, axis=2))


def test_ruview_gives_its_channel_and_rssi_and_its_other_messages_are_skipped():
    packets = [(t, rig.ruview(frame)) for t, frame in rig.csi_frames(6)]
    packets[9:9] = [(0.2, b"\x02\x00\x11\xc5" + bytes(28)), (0.2, packets[8][1][:-2])]
    receiver = Receiver()
    (capture,) = receive(rig.chunks(packets, PEER), receiver=receiver).values()
    assert capture.freq_hz.min() == 2437e6 - 26 * 312_500
    assert receiver.links[capture.source].traffic.rssi_dbm == -61
    assert receiver.context.rejected == {"wrong length": 1}


@pytest.mark.parametrize(("slots", "tones"), [(256, 242), (306, 166), (56, 56)])
def test_ruview_lengths_use_all_16_bits(slots, tones):
    noise = np.random.default_rng(0).integers(20, 40, (100, 2 * slots), np.int8)
    if slots == 256:
        noise[:, np.r_[0:12, 254:260, 502:512]] = 0
    frame = rig.csi_frames(6)[0][1]
    packets = [frame._replace(sequence=n, values=row.tobytes()) for n, row in enumerate(noise)]
    (capture,) = receive(rig.chunks(paced(map(rig.ruview, packets)), PEER)).values()
    assert capture.csi.shape == (100, 1, tones)


@pytest.mark.parametrize(("rate_hz", "expected_hz"), [(None, 100), (50, 50)])
def test_a_quick_replay_is_timed_by_its_sequence_numbers(rate_hz, expected_hz):
    frames = [frame for _, frame in rig.csi_frames(20)]
    packets = [(index * 1e-4, rig.espectre(frame)) for index, frame in enumerate(frames)]
    receiver = Receiver(rate_hz)
    (capture,) = receive(rig.chunks(packets, PEER), 7, receiver).values()
    numbers = np.array([frame.sequence for frame in frames])
    np.testing.assert_allclose(capture.t, (numbers - numbers[0]) / expected_hz, atol=1e-9)
    assert ("taken as a replay" in str(receiver.context.assumed)) == (rate_hz is None)


@pytest.mark.parametrize("cut", ["rows", "bare rows", "anywhere"])
def test_text_over_udp_may_be_cut_in_any_usual_way(truth, cut):
    rows = rig.rows(6)
    text = b"".join(rows)
    packets = {
        "rows": rows,
        "bare rows": [row.rstrip() for row in rows],
        "anywhere": [text[at : at + 300] for at in range(0, len(text), 300)],
    }[cut]
    links = receive(rig.chunks(paced(packets), PEER))
    np.testing.assert_array_equal(links[f"10.0.0.5/{MAC}"].csi, truth.csi)


@pytest.mark.parametrize("encode", [wire.encode, rig.ruview, rig.espectre])
def test_reordering_duplicates_and_loss_cost_only_those_packets(truth, encode):
    timed = [(t, encode(frame)) for t, frame in rig.csi_frames(6)]
    times, packets = map(list, zip(*timed, strict=True))
    for index in range(80, 280, 20):
        packets[index], packets[index + 2] = packets[index + 2], packets[index]
        packets[index + 5] = None
    timed = [(t, data) for t, data in zip(times, packets, strict=True) if data]
    timed.insert(30, timed[27])
    receiver = Receiver()
    (capture,) = receive(rig.chunks(timed, PEER), 9, receiver).values()
    assert len(capture) == len(truth) - 30
    assert not capture.breaks
    assert (np.diff(capture.t) > 0).all()
    assert capture.duration_s == pytest.approx(truth.duration_s, abs=0.05)


def test_loss_is_counted_from_sequence_numbers_even_in_twos():
    frames = [f._replace(sequence=2 * n) for n, (_, f) in enumerate(rig.csi_frames(6))]
    packets = [wire.encode(frame) for index, frame in enumerate(frames) if index % 4 != 1]
    receiver = Receiver()
    (name,) = receive(rig.chunks(paced(packets)), 11, receiver)
    traffic = receiver.links[name].traffic
    assert traffic.numbered / traffic.sent == pytest.approx(0.75, abs=0.01)


@pytest.mark.parametrize("batch", [1, 13, 10**9])
def test_the_time_that_a_board_was_off_is_taken_from_the_host(truth, batch):
    again = rig.chunks(rig.timed_frames(6, rate_bpm=9), start_s=3700)
    (capture,) = receive(rig.chunks(rig.timed_frames(6)) + again, batch).values()
    assert capture.breaks == (len(truth),)
    assert capture.t[len(truth)] == pytest.approx(3600, abs=1.01)


def test_a_silence_longer_than_the_clock_can_count_is_taken_from_the_host(truth):
    packets = rig.timed_frames(6)
    chunks = rig.chunks(packets[:150]) + rig.chunks(packets[150:], start_s=100 + 2**32 / 1e6)
    (capture,) = receive(chunks, 5).values()
    assert capture.t[-1] == pytest.approx(truth.t[-1] + 4295, abs=2)


def test_a_delay_on_the_way_leaves_the_board_its_own_time(truth):
    packets = rig.timed_frames(6)
    (capture,) = receive(rig.chunks(packets[:150]) + rig.chunks(packets[150:], "", 105)).values()
    np.testing.assert_array_equal(capture.t, truth.t)


def test_a_sender_that_changes_its_port_stays_one_link(truth):
    timed = paced(rig.rows(6))
    chunks = [rig.chunks([packet], f"10.0.0.5:{4000 + n}")[0] for n, packet in enumerate(timed)]
    (capture,) = receive(chunks, 3).values()
    np.testing.assert_array_equal(capture.csi, truth.csi)


def test_two_senders_behind_one_address_are_two_links(truth):
    one = rig.chunks(paced(rig.rows(6)), PEER)
    other = rig.chunks(paced(rig.rows(6, seed=1)), "10.0.0.5:4001", start_s=101.01)
    links = receive(in_arrival_order(one, other), 3)
    np.testing.assert_array_equal(links[f"10.0.0.5/{MAC}"].csi, truth.csi)
    assert len(links[f"10.0.0.5#2/{MAC}"]) == len(other)


def test_links_are_capped_and_a_long_silent_one_makes_room():
    def node(seed, start_s):
        return rig.chunks(rig.timed_frames(3, seed=seed), PEER, start_s)

    receiver = Receiver(max_links=2)
    chunks = in_arrival_order(node(1, 100), node(2, 101), node(3, 102), node(4, 200))
    links = receive(chunks, 20, receiver)
    assert [name[:11] for name in links] == ["node-000001", "node-000002", "node-000004"]
    assert [name[:11] for name in receiver.links] == ["node-000002", "node-000004"]
    rejected = receiver.context.rejected  # Its last few packets are too few to be called a link.
    assert rejected["too many links"] > 100 and rejected.total() == len(rig.csi_frames(3, seed=3))


def test_junk_from_many_senders_makes_no_link_and_keeps_none_out(truth):
    rng = random.Random(0)
    openings = [b"", b"SC", b"\x01\x00\x11\xc5", wire.MAGIC, b"CSI_DATA,"]
    junk = [
        rig.chunks([(n / 200, rng.choice(openings) + rng.randbytes(n % 90))], f"10.1.0.{n % 99}:9")[
            0
        ]
        for n in range(600)
    ]
    sensor = rig.chunks(paced(rig.rows(6)), PEER, start_s=106)
    captures = Receiver(max_links=4).feed(junk + sensor)
    assert {capture.source for capture in captures} == {f"10.0.0.5/{MAC}"}
    assert sum(map(len, captures)) >= len(truth) - 1


def test_hundreds_of_boards_that_start_together_lose_nothing():
    context = Context()
    receiver, links, count = decoding.Receiver(context, 256), Links(context, 256), 0
    for t, frame in rig.csi_frames(2):
        nodes = (frame._replace(node=number.to_bytes(6, "big")) for number in range(256))
        chunks = [Chunk("udp", "127.0.0.1:1", t, t, wire.encode(own)) for own in nodes]
        count += len(chunks)
        for block in receiver.feed(chunks):
            links.push(block)
        if count > 40 * 256:
            break
    assert (len(links.by_name), context.rejected.total()) == (256, 0)


class NoRoutes:
    """Leaves every packet to be judged by itself."""

    forget = learn = lambda *arguments: None
    sort = sort_frames = lambda self, packets, arrival_s=None: iter(packets)


def row(frame):
    values = np.frombuffer(frame.values, np.int8).tolist()
    return logs.esp_csi(logs.Frame(frame.time_us, values, channel=frame.channel)).encode()


def mixed_traffic(seed):
    """Boards of every kind, with restarts from new ports, changes of channel, and damage."""
    rng, chunks = random.Random(seed), []
    boards = [wire.encode, wire.encode, rig.ruview, row, lambda frame: row(frame) + b"\n"]
    for board, encode in enumerate(boards + [rig.espectre] * 3):
        restart_s, retune_s = rng.uniform(0, 8), rng.uniform(0, 8)
        for t, frame in rig.csi_frames(6, seed=board):
            data = encode(frame._replace(channel=6 + (t > retune_s), dropped=int(t)))
            data = data[: rng.randrange(len(data))] if rng.random() < 0.02 else data
            peer = f"10.0.0.{min(board, 6)}:{10 * board + (t > restart_s)}" if board else ""
            chunks += rig.chunks([(t, data)] * rng.choices([0, 1, 2], [1, 50, 1])[0], peer)
    return in_arrival_order(chunks)


@pytest.mark.parametrize("seed", range(4))
def test_routes_and_batches_change_nothing(monkeypatch, seed):
    chunks, routed = mixed_traffic(seed), Receiver()
    found = receive(chunks, 17 + 100 * seed, routed)
    monkeypatch.setattr(decoding, "Sorter", NoRoutes)
    expected = receive(chunks, receiver=(plain := Receiver()))
    assert found.keys() == expected.keys() and len(found) >= 8
    assert routed.context.rejected == plain.context.rejected
    for name, capture in found.items():
        np.testing.assert_array_equal(capture.t, expected[name].t)
        np.testing.assert_array_equal(capture.csi, expected[name].csi)
        assert capture.breaks == expected[name].breaks


class CountedChunks(Chunks):
    unpacked = 0

    def __getitem__(self, at):
        self.unpacked += 1
        return super().__getitem__(at)


@pytest.mark.parametrize("encode", [wire.encode, rig.ruview, rig.espectre, row])
def test_only_one_datagram_a_second_is_unpacked(encode):
    frames, context = rig.csi_frames(6), Context()
    chunks = CountedChunks(
        **vars(rig.packed(rig.chunks([(t, encode(f)) for t, f in frames], PEER)))
    )
    receiver = decoding.Receiver(context)
    blocks = receiver.feed(chunks) + receiver.flush()
    assert sum(len(batch) for block in blocks for batch in block) == len(frames)
    assert chunks.unpacked == len({int(t) for t, _ in frames})


def test_a_board_that_lost_its_place_is_not_reached_by_an_old_route():
    def node(seed, start_s):
        return rig.chunks(rig.timed_frames(1, seed=seed), PEER, start_s)

    receiver = decoding.Receiver(Context(), max_links=1)
    receiver.feed(node(1, 100) + node(2, 110) + node(3, 120) + node(1, 130))
    assert list(receiver.origins) == ["node-000003", "node-000001"]
