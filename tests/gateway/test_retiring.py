"""Strays, and sensors that the user forgets."""

import pytest

from gateway_support import fetch, fetch_json, night, query, store, update, wait_until
from wibreath.gateway import Config, HistoryConfig, MqttConfig, Outputs
from wibreath.gateway.active_sensors import ActiveSensors


def names(port):
    return [reading["source"] for reading in fetch_json(port, "/api/readings")["readings"]]


def lives(source, *stretches):
    states = [state for state, length_s in stretches for _ in range(length_s)]
    return [update(t, state, source) for t, state in enumerate(states, 1)]


@pytest.mark.parametrize(
    ("updates", "is_stray"),
    [
        (lives("passer-by", ("warming_up", 5), ("no_data", 60)), True),
        (lives("passer-by", ("absent", 40), ("no_data", 61)), True),
        (lives("passer-by", *[("warming_up", 3), ("no_data", 30)] * 2), True),
        (lives("passer-by", ("warming_up", 5), ("no_data", 30)), False),
        (lives("gave a rate", ("breathing", 5), ("no_data", 600)), False),
        (lives("empty room", ("absent", 400), ("no_data", 600)), False),
        (lives("named", ("no_data", 600)), False),
    ],
)
def test_only_a_link_that_came_briefly_and_gave_no_rate_is_a_stray(updates, is_stray):
    sensors = ActiveSensors({"named"}, stale_after_s=1e6)
    assert all(map(sensors.admits, updates))
    assert bool(sensors.strays()) == is_stray


def test_a_stray_leaves_health_the_page_and_the_broker(serve, broker):
    outputs, port = serve(name="pi", mqtt=MqttConfig(broker.url), settings={"hop_s": 60})
    stray = lives("stray", ("warming_up", 3), ("no_data", 99))
    for item in [update(1), *stray[:10]]:
        outputs.publish(item)
    wait_until(lambda: broker.retained("wibreath/pi/stray/#"))
    assert fetch(port, "/health").status == 503
    for item in stray[10:90]:
        outputs.publish(item)
    wait_until(lambda: names(port) == ["bedroom"])
    outputs.publish(stray[90])
    wait_until(lambda: not any("stray" in topic for topic in broker.retained("#")))
    assert fetch(port, "/health").status == 200
    outputs.publish(update(200, "absent", "stray"))
    wait_until(lambda: names(port) == ["bedroom", "stray"])


def test_forget_removes_one_sensor_from_the_history_and_the_broker(db, broker, cli):
    with Outputs(Config("pi", history=HistoryConfig(db), mqtt=MqttConfig(broker.url))) as outputs:
        for item in [*night(60, [(9, 20)]), *night(60, [(9, 20)], source="Küche 2")]:
            outputs.publish(item)
    flags = ["--db", db, "--mqtt", broker.url, "--gateway-name", "pi"]
    assert cli("forget", "Küche 2", *flags, stdin="n\n").exit_code == 1
    assert any("che_2" in topic for topic in broker.retained("#"))
    assert cli("forget", "Küche 2", *flags, stdin="y\n").exit_code == 0
    for table in ("readings", "events", "nights"):
        assert query(db, f"SELECT DISTINCT source FROM {table}") == [("bedroom",)]
    assert all("bedroom" in topic or "status" in topic for topic in broker.retained("#"))
    assert broker.retained("wibreath/pi/bedroom/#")
    assert "no sensor named 'Küche 2'" in cli("forget", "Küche 2", *flags, "--yes").output

    store(db, list(night(120))[60:])  # These rows take the IDs of the deleted ones.
    assert '"occupied_s": 120' in cli("nights", db, "--json").stdout


@pytest.mark.parametrize("way", ["--db", "--mqtt"])
def test_a_running_gateway_drops_a_forgotten_sensor(serve, db, broker, cli, way):
    outputs, port = serve(
        name="pi", history=HistoryConfig(db), mqtt=MqttConfig(broker.url), settings={"hop_s": 60}
    )
    for item in [update(1), *lives("old", ("breathing", 5), ("no_data", 5))]:
        outputs.publish(item)
    wait_until(lambda: b"no_data" in broker.retained("#").get("wibreath/pi/old/state", b""))
    wait_until(lambda: len(query(db, "SELECT * FROM readings")) == 11)
    where = db if way == "--db" else broker.url
    assert cli("forget", "old", way, where, "--gateway-name", "pi", "--yes").exit_code == 0
    wait_until(lambda: fetch(port, "/health").status == 200)
    wait_until(lambda: not any("old" in topic for topic in broker.retained("#")))


def test_a_sensor_that_is_sending_is_not_forgotten(serve, db, broker, cli, monkeypatch):
    monkeypatch.setattr("wibreath.gateway.forget._TIMEOUT_S", 1.5)
    outputs, _ = serve(
        name="pi", history=HistoryConfig(db), mqtt=MqttConfig(broker.url), settings={"hop_s": 60}
    )
    outputs.publish(update(1))
    wait_until(lambda: query(db, "SELECT t FROM readings") and broker.retained("+/+/+/state"))
    for flags in (["--db", db], ["--mqtt", broker.url, "--gateway-name", "pi"]):
        assert "still sending" in cli("forget", "bedroom", "--yes", *flags).output
    assert query(db, "SELECT t FROM readings") == [(1,)]
