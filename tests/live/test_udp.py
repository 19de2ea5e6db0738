"""Over loopback."""

import gzip
import itertools
import signal
import socket
import time

import pytest

import live_rig as rig
from wibreath import WibreathError
from wibreath.live import Hub, Sensor
from wibreath.live.udp import UdpSource

MAC = "1a:00:00:00:00:00"


@pytest.fixture
def address():
    return rig.free_udp_address()


def interleaved(*senders):
    return [data for turn in itertools.zip_longest(*senders) for data in turn if data]


def test_frames_sent_at_once_give_what_analyze_gives(tmp_path, address):
    expected = rig.analyzed(tmp_path, rig.rows())
    with rig.Command(tmp_path, "monitor", address, "--json") as monitor:
        rig.send_udp(address, rig.frames())
        assert monitor.end(signal.SIGTERM) == 0
    assert rig.unnamed(monitor.readings()[: len(expected)]) == rig.unnamed(expected)


def test_a_real_log_gives_what_analyze_gives(tmp_path, address, recordings):
    path = recordings / "esp32" / "pulse" / "resp_6rpm.csv.gz"
    rows = gzip.decompress(path.read_bytes()).splitlines(keepends=True)
    expected = rig.analyzed(tmp_path, rows)
    with rig.Listener(address) as listener:
        rig.send_udp(address, rows)
    assert rig.unnamed(listener.readings()[: len(expected)]) == rig.unnamed(expected)
    assert expected[-1]["rate_bpm"] == pytest.approx(6, abs=0.5)


def test_several_sensors_of_any_kind_are_each_their_own_link(tmp_path, address):
    ruview = [rig.ruview(frame, node=7) for _, frame in rig.csi_frames(rate_bpm=20, seed=2)]
    with rig.Board(tmp_path / "tty") as board, rig.Listener(address, board.address) as listener:
        rig.send_udp(address, interleaved(rig.frames(rate_bpm=10, seed=1), ruview))
        board.send(rig.rows())
    rates = {r["source"]: r["rate_bpm"] for r in listener.readings() if r["t"] == 39}
    assert rates == pytest.approx(
        {f"node-000001/{MAC}": 10, "127.0.0.1/node-7/ruview": 20, board.address: 15}, abs=1
    )


def test_named_sensors_share_a_port(address):
    sensors = [
        Sensor(address, name="cot", link="node-000001"),
        Sensor(address, name="bed", allow=("127.0.0.2",)),
    ]
    with rig.Listener(*sensors) as listener:
        rig.send_udp(address, rig.frames(3, seed=1))
        rig.send_udp(address, rig.frames(4, seed=2), host="127.0.0.2")
        rig.send_udp(address, rig.frames(5, seed=3))
    assert {reading["source"] for reading in listener.readings()} == {"cot", "bed"}


def test_only_allowed_senders_are_heard(address, caplog):
    with rig.Listener(Sensor(address, allow=("127.0.0.2/31",))) as listener:
        rig.send_udp(address, rig.frames(3, seed=1))
        rig.send_udp(address, rig.frames(3, seed=2), host="127.0.0.3")
    assert {reading["source"] for reading in listener.readings()} == {f"node-000002/{MAC}"}
    assert caplog.text.count("not allowed") == 1


def test_links_are_capped(address):
    with rig.Listener(address, max_links=2) as listener:
        rig.send_udp(address, interleaved(*(rig.frames(3, seed=seed) for seed in (1, 2, 3))))
    assert len({reading["source"] for reading in listener.readings()}) == 2
    assert listener.hub.feeds[0].rejected["too many links"] > 0


def test_it_listens_only_where_told(address):
    port = int(address.rpartition(":")[2])
    with Hub([address]), socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.2", port))  # This would fail beside a wildcard.
        with pytest.raises(WibreathError, match="port is in use"), Hub([address]):
            pass


def test_a_full_backlog_keeps_the_oldest_and_counts_the_rest(address, monkeypatch):
    monkeypatch.setattr(UdpSource, "backlog_bytes", 10_000)
    source, packets = UdpSource(address), rig.frames(3)
    rig.send_udp(address, packets)
    source.close()
    chunks, _ = source.take()
    assert 30 < len(chunks) < 60
    assert [chunk.data for chunk in chunks][:30] == packets[:30]
    assert len(chunks) + source.dropped == len(packets)


def test_a_long_backlog_is_taken_in_parts(address, monkeypatch):
    monkeypatch.setattr(UdpSource, "take_bytes", 3000)
    source, packets, parts = UdpSource(address), rig.frames(3), []
    rig.send_udp(address, packets)
    source.close()
    while not source.exhausted:
        parts.append(source.take())
    assert [chunk.data for chunks, _ in parts for chunk in chunks] == packets
    assert len(parts) > 5 and all(behind for _, behind in parts[:-2]) and not parts[-1][1]


def test_health_tells_rate_loss_signal_and_damage(address):
    frames = [frame for _, frame in rig.csi_frames(10)]
    packets = [
        rig.wire.encode(frame._replace(sequence=index, dropped=4))[: -1 if index % 5 == 0 else None]
        for index, frame in enumerate(frames)
    ]
    with Hub([address]) as hub:
        rig.send_udp(address, packets)
        hub.stop()
        health = [update.health for update in rig.updates(hub) if update.reading.t == 9][-1]
    assert health.packet_rate_hz == pytest.approx(0.8 * len(frames) / 10, abs=1)
    assert health.loss == pytest.approx(0.2, abs=0.01)
    assert (health.rssi_dbm, health.dropped) == (-52, 4)
    assert health.rejected == len(packets[::5])
    assert health.quality == pytest.approx(0.8, abs=0.05)


def test_two_sockets_keep_apart_links_of_one_name(address):
    other = next(free for free in iter(rig.free_udp_address, None) if free != address)
    with rig.Listener(address, other) as listener:
        rig.send_udp(address, rig.rows(3))
        rig.send_udp(other, rig.rows(3))
    names = {reading["source"] for reading in listener.readings()}
    assert names == {f"{address}/127.0.0.1/{MAC}", f"{other}/127.0.0.1/{MAC}"}


def test_datagrams_keep_their_senders_sizes_and_times_of_arrival(address):
    source, sent = UdpSource(address), []
    destination = ("127.0.0.1", int(address.rpartition(":")[2]))
    with socket.socket(type=socket.SOCK_DGRAM) as one, socket.socket(type=socket.SOCK_DGRAM) as two:
        for number, size in enumerate([0, 1, 60_000, *range(200)]):
            sender, before_s = (one, two)[number % 2], time.monotonic()
            sender.sendto(data := bytes([number]) * size, destination)
            sent.append((f"127.0.0.1:{sender.getsockname()[1]}", data, before_s))
            time.sleep(0.0005)
    source.close()
    chunks, _ = source.take()
    assert [(chunk.peer, chunk.data) for chunk in chunks] == [own[:2] for own in sent]
    arrivals_s = [chunk.clock_s for chunk in chunks]
    assert arrivals_s == sorted(arrivals_s)
    # Times of reading would be the same for a whole batch.
    assert len(set(arrivals_s)) > len(sent) / 2
    assert all(at_s > own[2] - 0.001 for at_s, own in zip(arrivals_s, sent, strict=True))
