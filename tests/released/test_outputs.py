"""The names that other programs read: topics, unique IDs, keys and columns. More may be added."""

import json
from contextlib import suppress
from pathlib import Path

from gateway_support import couple_in_a_room, fetch_json, wait_until
from wibreath.gateway import HistoryConfig, MqttConfig

RELEASED = json.loads(Path(__file__).with_name("outputs.json").read_text())
ROUTES = ("/api/readings", "/api/sensors", "/api/nights", "/health")


def keys(value, above=""):
    """Every key in a JSON value, as `link.quality`. Those in `links` are sensors' names."""
    if isinstance(value, list):
        return {key for item in value for key in keys(item, above)}
    if not isinstance(value, dict) or above.endswith("links."):
        return set()
    return {own for k, item in value.items() for own in (above + k, *keys(item, f"{above}{k}."))}


def lost_names(listener, port, cli, db):
    topics = {message.topic for message in listener.on("wibreath/+/+/+")}
    found = {topic: keys(listener.json(topic)) for topic in topics}
    found |= {route: keys(fetch_json(port, route)) for route in ROUTES}
    found["nights --json"] = keys(json.loads(cli("nights", db, "--json").stdout or "{}"))
    found["discovery"] = {
        f"{message.topic} {json.loads(message.payload)['unique_id']}"
        for message in listener.on("homeassistant/+/+/+/config")
    }
    released = RELEASED["names"].items()
    return [(place, name) for place, own in released for name in {*own} - found.get(place, set())]


def columns(cli, history, command):
    return cli(*command.split(), history).stdout.partition("\n")[0].strip().split(",")


def test_every_released_topic_unique_id_and_key_is_still_given(serve, broker, db, cli):
    listener, mqtt, history = broker.listen(), MqttConfig(broker.url), HistoryConfig(db)
    outputs, port = serve(name="pi", settings={"hop_s": 60}, mqtt=mqtt, history=history)
    wait_until(lambda: listener.on("wibreath/pi/status"))
    for item in couple_in_a_room(1800, 10):
        outputs.publish(item)
    wait_until(lambda: listener.on("+/+/+/night_2"))
    with suppress(AssertionError):  # Each output has its own pace. The last line names the lost.
        wait_until(lambda: not lost_names(listener, port, cli, db))
    assert lost_names(listener, port, cli, db) == []


def test_the_released_columns_come_first_and_in_their_order(released_history, cli):
    released = RELEASED["columns"]
    now = {command: columns(cli, released_history, command) for command in released}
    assert {command: now[command][: len(own)] for command, own in released.items()} == released
