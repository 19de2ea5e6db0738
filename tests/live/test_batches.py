"""A board's packets gather until its monitor can use them, and no reading waits for that."""

from types import SimpleNamespace

import numpy as np
import pytest

import live_rig as rig
import wibreath
from wibreath.live import Sensor, feeds, tracks

POLL_S = 0.1


def follow(monkeypatch, chunks, hop_s, until_s):
    """The time of each poll that gave packets, and each reading with its own."""
    clock = SimpleNamespace(now_s=100.0)
    host = SimpleNamespace(monotonic=lambda: clock.now_s, time=lambda: clock.now_s)
    for module in (feeds, tracks):
        monkeypatch.setattr(module, "time", host)
    source = SimpleNamespace(name="tty", dropped=0, exhausted=False)
    feed, batches_s, readings = feeds.SensorFeed(source), [], []
    following = tracks.Tracks(
        feed, [Sensor("tty")], lambda _: wibreath.Monitor(hop_s=hop_s), pytest.fail
    )
    for now_s in np.arange(POLL_S / 2, until_s, POLL_S).tolist():
        clock.now_s = 100 + now_s
        due = [chunk for chunk in chunks if chunk.clock_s <= clock.now_s]
        chunks, source.take = chunks[len(due) :], lambda due=due: (rig.packed(due), False)
        events = feed.poll()
        batches_s += [now_s] * any(isinstance(event, feeds.Arrival) for event in events)
        readings += [(now_s, update.reading) for update in following.follow(events)]
    return batches_s, readings


@pytest.mark.parametrize(("hop_s", "ticks_per_s"), [(1, 1), (0.5, 2), (5, 1)])
def test_packets_are_decoded_once_a_tick_and_readings_come_at_once(monkeypatch, hop_s, ticks_per_s):
    batches_s, readings = follow(monkeypatch, rig.chunks(rig.timed_frames(12)), hop_s, 11.9)
    assert 9 * ticks_per_s <= sum(2.5 < at_s < 11.5 for at_s in batches_s) <= 11 * ticks_per_s
    delays_s = [at_s - reading.t for at_s, reading in readings if reading.t > 2]
    assert delays_s and max(delays_s) < 2 * POLL_S


def test_packets_that_gathered_before_a_silence_count(monkeypatch):
    frames = [(t, data) for t, data in rig.timed_frames(12) if t < 5.6]
    batches_s, readings = follow(monkeypatch, rig.chunks(frames), 1, 11)
    assert 5.6 < batches_s[-1] < 6.2
    silent_s = next(at_s for at_s, reading in readings if reading.state == "no_data")
    assert 5.6 + feeds.SILENCE_S - POLL_S < silent_s < 5.6 + 3


def test_a_quick_replay_does_not_wait(monkeypatch):
    frames = [(t / 50, data) for t, data in rig.timed_frames(40)]
    batches_s, readings = follow(monkeypatch, rig.chunks(frames), 1, 0.8)
    assert len(batches_s) == 8 and len(readings) >= 37
