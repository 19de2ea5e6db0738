"""The gateway against a real Home Assistant. Start these with run.sh."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from gateway_support import (
    SUPPORT,
    Broker,
    couple_in_a_room,
    got_up,
    night,
    query,
    update,
    wait_until,
    with_review,
)
from wibreath.gateway import Config, MqttConfig, Outputs

HERE = Path(__file__).parent
ROOT = Path(os.environ["WIBREATH_HOME_ASSISTANT"])
NO_VALUE = {"unknown", "unavailable"}


class HomeAssistant:
    def __init__(self, folder, port):
        self.folder, self.changes = folder, []
        blueprints = folder / "blueprints" / "automation"
        blueprints.mkdir(parents=True)
        shutil.copy(
            HERE.parents[1] / "deploy/morning_notification.yaml", blueprints / "morning.yaml"
        )
        shutil.copy(HERE / "core.py", folder)
        (folder / "configuration.yaml").touch()
        inside = Path("/", folder.relative_to(ROOT))
        self.process = subprocess.Popen(
            [
                shutil.which("chroot"),
                ROOT,
                "/usr/bin/python3",
                inside / "core.py",
                inside,
                str(port),
            ],
            env={"PYTHONPATH": "/packages"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=(folder / "log").open("w"),
            text=True,
        )
        lines = map(json.loads, self.process.stdout)
        threading.Thread(target=self.changes.extend, args=(lines,), daemon=True).start()

    def states(self, name):
        return [change["state"] for change in list(self.changes) if change["name"] == name]

    def attributes(self, name):
        return [change["attributes"] for change in list(self.changes) if change["name"] == name][-1]

    def events(self, name):
        found = [c["attributes"] for c in list(self.changes) if c["name"] == name and c["state"]]
        keys = [(e["event_type"], e["start_unix_s"], e["ended_by"]) for e in found if "start" in e]
        return list(dict.fromkeys(keys))

    def wait_for(self, name, state):
        with suppress(AssertionError):  # The next line says more than "timed out".
            wait_until(lambda: self.states(name)[-1:] == [state], timeout_s=60)
        assert self.states(name)[-1:] == [state], name


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    broker = Broker(tmp_path_factory.mktemp("broker"))
    broker.start()
    yield broker
    broker.close()


@pytest.fixture(scope="module")
def home(broker):
    listener = broker.listen()
    with tempfile.TemporaryDirectory(dir=ROOT / "tmp") as folder:
        home = HomeAssistant(Path(folder), broker.port)
        try:
            wait_until(lambda: listener.on("homeassistant/status") or home.process.poll(), 300)
            assert home.process.poll() is None
            yield home
        finally:
            home.process.stdin.close()
            home.process.wait(120)
            print(log := (home.folder / "log").read_text())
    assert "homeassistant.components.mqtt" not in log.replace("mqtt.client", "")
    assert "emplate" not in log


def gateway(broker):
    return Outputs(Config("pi", settings={"hop_s": 60}, mqtt=MqttConfig(broker.url)))


def start(outputs, home, source):
    outputs.publish(update(0, source=source, occupied=True))
    home.wait_for(f"sensor.{source}_state", "breathing")


def test_the_present_last_night_and_the_morning_notification(broker, home):
    with gateway(broker) as outputs:
        start(outputs, home, "bedroom")
        for item in night(3600, [(600, 20), (900, 30)], 10):
            outputs.publish(item)
        home.wait_for("sensor.bedroom_last_night_pauses_an_hour", "2.0")
        home.wait_for("sensor.bedroom_last_night_longest_pause", "30")
        assert home.states("binary_sensor.bedroom_pause")[-5:] == ["off", "on"] * 2 + ["off"]
        assert home.states("sensor.bedroom_last_night_start")[-1].startswith("2026-03-01T21:59")

        print(file=home.process.stdin, flush=True)
        wait_until(lambda: home.states("automation.morning")[1:])
        assert not home.states("notify")  # The bed is still occupied.
        first, *later = got_up(3600)
        outputs.publish(first)
        home.wait_for("binary_sensor.bedroom_occupancy", "off")
        assert "so far" in home.states("sensor.bedroom_last_night")[-1]
        for item in later:
            outputs.publish(item)
        (message,) = wait_until(lambda: home.states("notify"))
        assert message.startswith("In bed 1 h 0 min, with")
        assert "15 breaths a minute and 2.0 pauses an hour" in message
        sentence, caution = message.splitlines()
        assert sentence in home.states("sensor.bedroom_last_night") and "no diagnosis" in caution
        assert set(home.states("sensor.bedroom_last_night_disturbances")) <= NO_VALUE
    home.wait_for("sensor.bedroom_breathing_rate", "unavailable")


def test_a_reviewed_night_gives_every_entity_its_value(broker, home):
    spans = [("in_bed", 0, 7200), ("restless", 0, 720), ("visible", 720, 7200)]
    spans += [("movement", 900, 972), ("pause", 1200, 1221)]
    spans += [("shallow", start_s, start_s + 20) for start_s in range(2000, 6000, 500)]
    expected = {
        "time_occupied": "2.0",
        "median_rate": "15.0",
        "restless": "1",
        "pauses": "1",
        "longest_pause": "21",
        "pauses_an_hour": "0.6",
        "pauses_visible": "90",
        "disturbances": "9",
        "disturbances_an_hour": "5.0",
        "restless_waking": "10",
        "start": "2026-03-01T22:00:00+00:00",
        "end": "2026-03-02T00:00:00+00:00",
    }
    with gateway(broker) as outputs:
        for item in with_review(night(7200, hop_s=10, source="attic"), spans):
            outputs.publish(item)
        home.wait_for("binary_sensor.attic_pauses_visible", "on")
        home.wait_for("sensor.attic_confidence", "90")
        home.wait_for("sensor.attic_link_quality", "87")
        for item in got_up(7200, source="attic"):
            outputs.publish(item)
        home.wait_for("binary_sensor.attic_occupancy", "off")
        for name, value in expected.items():
            home.wait_for(f"sensor.attic_last_night_{name}", value)
        assert "5.0 pauses or shallow spells an hour" in home.states("sensor.attic_last_night")[-1]
        note = home.attributes("sensor.attic_last_night_disturbances_an_hour")["note"]
        assert "not an apnea-hypopnea index" in note
    names = {change["name"] for change in list(home.changes)}
    assert {name.partition("attic_last_night_")[2] for name in names} == {"", *expected}


def test_a_night_that_could_not_be_judged_shows_no_count_of_zero(broker, home):
    with gateway(broker) as outputs:
        readings = night(3600, hop_s=10, source="faint", pauses_visible=False)
        for item in with_review(readings, [("in_bed", 0, 3600)]):
            outputs.publish(item)
        home.wait_for("sensor.faint_last_night_time_occupied", "1.0")
        wait_until(lambda: "Not judged" in home.states("sensor.faint_last_night")[-1])
    home.wait_for("sensor.faint_last_night", "unavailable")
    for name in ("pauses", "pauses_an_hour", "disturbances", "disturbances_an_hour"):
        assert set(home.states(f"sensor.faint_last_night_{name}")) == NO_VALUE


def test_an_hour_adds_few_rows_to_the_recorder(broker, home):
    rng = np.random.default_rng(1)
    with gateway(broker) as outputs:
        start(outputs, home, "rows")
        for t in range(1, 3601):
            state = "motion" if t % 600 < 10 else "breathing"
            fields = {"occupied": True, "pauses_visible": state == "breathing"}
            outputs.publish(update(t, state, "rows", rng.normal(15, 0.5), **fields))
    home.wait_for("sensor.rows_state", "unavailable")
    rows = """SELECT state FROM states JOIN states_meta USING (metadata_id)
        WHERE states_meta.entity_id LIKE '%.rows_%'"""
    database = home.folder / "home-assistant_v2.db"
    wait_until(lambda: ("unavailable",) in query(database, rows))
    print(f"{len(query(database, rows))} rows")
    assert len(query(database, rows)) < 35_000 / 24 / 5


def test_a_broker_restart_loses_no_pause_and_replays_no_state(broker, home):
    with gateway(broker) as outputs:
        start(outputs, home, "outage")
        broker.stop()
        home.wait_for("sensor.outage_state", "unavailable")
        for item in night(200, [(20 + 30 * n, 15) for n in range(5)], source="outage"):
            outputs.publish(item)
        broker.start()
        wait_until(lambda: len(home.events("event.outage_apnea")) == 10, timeout_s=60)
    assert "apnea" not in home.states("sensor.outage_state")


def test_a_kill_leaves_no_pause_open(broker, home):
    script = f"""
from gateway_support import Config, MqttConfig, Outputs, pause, update
with Outputs(Config("pi", settings={{"hop_s": 60}}, mqtt=MqttConfig({broker.url!r}))) as outputs:
    outputs.publish(update(1, source="killed"))
    input()
    outputs.publish(pause(20, 30, source="killed")[0])
    input()"""
    command = [sys.executable, "-c", script]
    with subprocess.Popen(command, cwd=SUPPORT, stdin=subprocess.PIPE, text=True) as old:
        home.wait_for("sensor.killed_state", "breathing")
        print(file=old.stdin, flush=True)
        wait_until(lambda: home.events("event.killed_apnea"))
        old.kill()
    home.wait_for("binary_sensor.killed_pause", "unavailable")
    with gateway(broker):
        home.wait_for("binary_sensor.killed_pause", "unknown")
        wait_until(lambda: home.events("event.killed_apnea")[-1][2] == "interrupted")
    assert home.states("binary_sensor.killed_pause").count("on") == 1


def test_a_room_with_two_sleepers_appears_and_can_be_forgotten(broker, home, cli):
    with gateway(broker) as outputs:
        for item in couple_in_a_room(1800, 10, source="suite"):
            outputs.publish(item)
        home.wait_for("sensor.suite_sleeper_2_breathing_rate", "18.0")
        home.wait_for("sensor.suite_sleeper_2_last_night_pauses", "2")
        home.wait_for("sensor.suite_links_working", "1")
    assert cli("forget", "suite", "--mqtt", broker.url, "--gateway-name", "pi").exit_code == 0
    for name in {change["name"] for change in list(home.changes) if ".suite_" in change["name"]}:
        home.wait_for(name, None)
