"""Readings, a real broker and a web client for the gateway's tests."""

import http.client
import json
import os
import shutil
import socket
import sqlite3
import subprocess
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import paho.mqtt.client as paho
import pytest

from wibreath.gateway import Config, HistoryConfig, MqttConfig, Outputs
from wibreath.gateway.mqtt.connection import Connection
from wibreath.reading import Reading, Waveform
from wibreath.update import LinkHealth, Update

SUPPORT = Path(__file__).parent  # Where a script can import this module.
EPOCH_S = 1_772_402_400  # 2026-03-01 22:00 UTC
HEALTH = LinkHealth(packet_rate_hz=99.0, loss=0.01, rssi_dbm=-52.0, quality=0.87)
NASTY_NAME = "<img src=x onerror=alert(1)> a/b+#é"


def update(
    t, state="breathing", source="bedroom", rate_bpm=15.0, epoch_s=EPOCH_S, occupied=None, **details
):
    waveform = None
    if state == "breathing":
        times = t + np.arange(-9, 1) / 10
        waveform = Waveform(times, np.sin(2 * np.pi * rate_bpm / 60 * times).astype(np.float32))
    else:
        rate_bpm = None
    reading = Reading(float(t), source, "auto", state, rate_bpm, 0.9, details, waveform, occupied)
    return Update(reading, epoch_s + t, HEALTH)


def pause(start_s, end_s, **fields):
    """The readings of a pause, which is recognised after 10 s."""
    return [
        update(t, "apnea", apnea_start_s=start_s, apnea_duration_s=t - start_s, **fields)
        for t in range(start_s + 10, end_s + 1)
    ]


def night(length_s, pauses=(), hop_s=1, **fields):
    """A sleeper's readings at any hop. `pauses` are pairs of a start and a length."""
    fields = {"occupied": True, "pauses_visible": True} | fields
    for t in range(hop_s, length_s + 1, hop_s):
        yield update(t, **sleeper(t, pauses, hop_s) | fields)


def got_up(t, **fields):
    """Two minutes of an empty bed, without which a short night counts as cut off."""
    return [update(t + s, "absent", occupied=False, **fields) for s in range(10, 121, 10)]


def sleep(hours, pauses=(), hop_s=120, **fields):
    """A whole sleep in few readings."""
    length_s = round(3600 * hours)
    empty = fields | {"occupied": False, "pauses_visible": False}
    after = (update(length_s + n * hop_s, "absent", **empty) for n in (1, 2))
    return [*night(length_s, pauses, hop_s, **fields), *after]


def sleeper(t, pauses, hop_s=1):
    """The state and the pause keys of the reading at `t`."""
    found = {"state": "breathing"}
    for start_s, length_s in pauses:
        keys = {"apnea_start_s": start_s, "apnea_duration_s": min(t - start_s, length_s)}
        if start_s + 10 <= t < start_s + length_s:
            found |= keys | {"state": "apnea"}
        elif t - hop_s < start_s + length_s <= t:
            ended = {"start_s": start_s, "duration_s": length_s, "ended_by": "breathing"}
            found.setdefault("ended_pauses", []).append(ended)
            found |= keys if t - hop_s < start_s + 10 else {}
    return found


def couple_in_a_room(length_s, hop_s=1, **fields):
    """Two sleepers at 12 and 18 bpm. The second pauses twice, and one link dies halfway."""
    for t in range(hop_s, length_s + 1, hop_s):
        first, second = sleeper(t, [], hop_s), sleeper(t, [(100, 30), (200, 15)], hop_s)
        first |= {"rate_bpm": 12.0, "pauses_visible": True}
        second |= {"rate_bpm": None if second["state"] == "apnea" else 18.0, "pauses_visible": True}
        window = "breathing" if t <= length_s / 2 else "no_data"
        links = [
            {"source": "door", "state": "breathing", "weight": 0.75},
            {"source": NASTY_NAME, "state": window, "weight": 0.25},
        ]
        yield update(t, **first, people=[first, second], links=links, occupied=True, **fields)


def with_review(updates, *sleepers, closing=True):
    """The readings, with a review that lags by 90 s. Each sleeper is a list of (kind, start, end).

    Without the `closing` reading, the last minutes stay unreviewed.
    """
    done_s = 0
    for item in updates:
        if (until_s := item.reading.t - 90) >= done_s + 30:
            item, done_s = _tell(item, sleepers, done_s, until_s), until_s
        yield item
    if closing:
        yield _tell(item, sleepers, done_s, item.reading.t, closing=True)


def _tell(item, sleepers, since_s, until_s, **details):
    details = item.reading.details | details
    told = [{"reviewed": list(_pieces(spans, since_s, until_s))} for spans in sleepers]
    if "people" in details:
        details["people"] = [a | b for a, b in zip(details["people"], told, strict=True)]
    return replace(item, reading=replace(item.reading, details=details | told[0]))


def _pieces(spans, since_s, until_s):
    for kind, start_s, end_s in spans:
        if kind not in ("pause", "shallow"):
            start_s, end_s = max(start_s, since_s), min(end_s, until_s)
        if start_s < end_s and since_s < end_s <= until_s:
            yield {"kind": kind, "start_s": start_s, "duration_s": end_s - start_s}


def asleep(first_s, last_s):
    return [("in_bed", first_s, last_s), ("visible", first_s, last_s)]


def disturbed_hour(hop_s=10, **fields):
    """The review has a pause and two shallow spells, and not the live look's second pause."""
    events = [("pause", 601, 621), ("shallow", 1500, 1525), ("shallow", 3560, 3575)]
    live = night(3600, [(600, 18), (2400, 40)], hop_s, **fields)
    return with_review(live, [*asleep(0, 3600), *events])


def query(path, sql):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(sql).fetchall()


def store(path, updates, **settings):
    with Outputs(Config(history=HistoryConfig(path, **settings))) as outputs:
        for item in updates:
            outputs.publish(item, wait=True)
    return path


def wait_until(condition, timeout_s=30):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return result


def program(name):
    """The path of a program from Debian. Without it a test skips, but not in CI."""
    if path := shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin"):
        return path
    return lacking(name)


def lacking(name):
    give_up = pytest.fail if os.environ.get("WIBREATH_REQUIRE_SERVICES") == "1" else pytest.skip
    return give_up(f"{name} is not installed")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def fetch(port, path, method="GET", **headers):
    """The response, with its body as `text`."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    try:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        response.text = response.read().decode()
        return response
    finally:
        connection.close()


def fetch_json(port, path):
    return json.loads(fetch(port, path).text)


class Broker:
    """Mosquitto on loopback. Sessions outlive a restart, so a listener misses nothing."""

    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.process = None
        self._listeners = []

    def start(self, *extra_lines):
        lines = [
            "user root",  # Stay who we are; else root would lose access to the folder.
            "per_listener_settings true",
            "persistence true",
            f"persistence_location {self.folder}/",
            f"listener {self.port} 127.0.0.1",
            "allow_anonymous true",
            *extra_lines,
        ]
        config = self.folder / "mosquitto.conf"
        config.write_text("\n".join(lines) + "\n")
        self.process = subprocess.Popen(
            [program("mosquitto"), "-c", config], stderr=subprocess.DEVNULL
        )
        wait_until(lambda: is_listening(self.port))

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.wait()

    def retained(self, pattern):
        """What a new subscriber gets, by topic."""
        with closing(Connection(MqttConfig(self.url))) as connection:
            return connection.retained([pattern])

    def restart(self, *extra_lines):
        self.stop()
        self.start(*extra_lines)

    def listen(self):
        self._listeners.append(Listener(self.port, f"listener-{len(self._listeners)}"))
        return self._listeners[-1]

    def close(self):
        for listener in self._listeners:
            listener.client.disconnect()
        self.stop()


class Listener:
    def __init__(self, port, client_id):
        self.messages = []
        subscribed = []
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2, client_id, clean_session=False)
        self.client.on_message = lambda client, data, message: self.messages.append(message)
        self.client.on_subscribe = lambda *_: subscribed.append(True)
        self.client.reconnect_delay_set(1, 1)
        self.client.connect("127.0.0.1", port)
        self.client.subscribe("#", qos=1)
        self.client.loop_start()
        wait_until(lambda: subscribed)

    def on(self, pattern):
        return [m for m in list(self.messages) if paho.topic_matches_sub(pattern, m.topic)]

    def texts(self, pattern):
        return [message.payload.decode() for message in self.on(pattern)]

    def json(self, pattern):
        return [json.loads(text) for text in self.texts(pattern)]
