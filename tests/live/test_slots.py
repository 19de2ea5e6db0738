"""Which silent links give up their places."""

import pytest

import live_rig as rig
import wibreath
from wibreath.live import Sensor, feeds, tracks


class Socket:
    """A source whose datagrams arrive when the test says so."""

    name, dropped, exhausted = "udp://127.0.0.1:5005", 0, False

    def __init__(self):
        self.chunks, self.now_s = [], 0.0

    def take(self):
        chunks, self.chunks = self.chunks, []
        return rig.packed(chunks), False


def follow(monkeypatch, sensors, max_links):
    socket = Socket()
    monkeypatch.setattr(feeds, "time", type("Clock", (), {"monotonic": lambda: socket.now_s}))
    feed = feeds.SensorFeed(socket, max_links=max_links)
    following = tracks.Tracks(
        feed, sensors, lambda name: wibreath.Monitor(hop_s=60, source=name), print
    )

    def hear(node, at_s):
        socket.chunks = rig.chunks(rig.timed_frames(3, seed=node), f"127.0.0.{node}:4000", at_s)
        socket.now_s = at_s + 3
        list(following.follow(feed.poll()))
        return sorted(int(name[5:11]) for name in feed.links)

    return hear


@pytest.mark.parametrize(
    "named", [Sensor(Socket.name, name="bed"), Sensor(Socket.name, link="node-000001")]
)
def test_a_silent_stray_makes_room_and_a_named_link_stays(monkeypatch, named):
    hear = follow(monkeypatch, [named], max_links=2)
    assert [hear(1, 100), hear(2, 110), hear(3, 120), hear(4, 300)] == [[1], [1, 2], [1, 2], [1, 4]]


def test_a_stray_is_retired_in_the_end_even_with_room_to_spare(monkeypatch):
    hear = follow(monkeypatch, [Sensor(Socket.name, name="bed")], max_links=64)
    assert [hear(1, 100), hear(2, 110), hear(3, 300), hear(4, 800)][2:] == [[1, 2, 3], [1, 3, 4]]
