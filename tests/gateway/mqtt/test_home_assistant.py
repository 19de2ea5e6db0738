"""What Home Assistant would show. tests/home_assistant has the same against the real one."""

import json
import re
import subprocess
import sys
from itertools import groupby

import jinja2
import numpy as np
import pytest

from gateway_support import (
    NASTY_NAME,
    SUPPORT,
    couple_in_a_room,
    disturbed_hour,
    night,
    pause,
    update,
    wait_until,
)
from wibreath.gateway import Config, MqttConfig, Outputs
from wibreath.gateway.mqtt import publisher
from wibreath.gateway.mqtt.state_topic import StateTopic
from wibreath.nights.sleepers import sleepers

EVENTS, STATUS = "wibreath/+/+/event", "wibreath/+/status"
RELEASED_KEYS = {"rate", "state", "confidence", "link_quality", "apnea"}


def gateway(broker, name="pi", hop_s=60):
    return Outputs(Config(name, settings={"hop_s": hop_s}, mqtt=MqttConfig(broker.url)))


def connected(outputs, listener):
    wait_until(lambda: listener.texts(STATUS)[-1:] == ["online"])
    return outputs


def shown(listener, name):
    """The values that an entity has had, without repeats."""
    for config in listener.json("homeassistant/+/+/+/config"):
        if config["name"] == name:
            template = jinja2.Template(config["value_template"], undefined=jinja2.StrictUndefined)
            values = (template.render(value_json=p) for p in listener.json(config["state_topic"]))
            return [value for value, _ in groupby(values)]
    return []


def test_discovery_follows_home_assistants_rules(broker):
    listener, named = broker.listen(), {"source": NASTY_NAME, "occupied": True}
    with gateway(broker, name="up/stairs #1") as outputs:
        connected(outputs, listener)
        for item in [update(1, rate_bpm=14.26, **named), *pause(2, 12, **named)]:
            outputs.publish(item)
    wait_until(lambda: "offline" in listener.texts(STATUS))

    configs = {m.topic: json.loads(m.payload) for m in listener.on("homeassistant/#")}
    for topic, config in configs.items():
        assert re.fullmatch(r"homeassistant/\w+(/[a-zA-Z0-9_-]+){2}/config", topic)
        assert config["device"]["name"] == NASTY_NAME and config["device"]["identifiers"]
        assert listener.texts(config["availability_topic"]) == ["online", "offline"]
        if "event_types" in config:
            events = listener.json(config["state_topic"])
            assert [payload["event_type"] for payload in events] == config["event_types"]
        else:
            values = shown(listener, config["name"])
            assert values and set(values) <= set(config.get("options", values))
    keys = [config["unique_id"].rpartition(":")[2] for config in configs.values()]
    assert len(set(keys)) == len(keys) and set(keys) > RELEASED_KEYS
    assert shown(listener, "Breathing rate") == ["14.3", "None"]
    assert shown(listener, "State") == ["breathing", "apnea", "no_data"]
    assert shown(listener, "Confidence") == ["90", "0"]
    assert shown(listener, "Link quality") == ["87", "0"]
    assert shown(listener, "Occupancy") == ["ON", "None"]
    assert shown(listener, "Pause") == ["OFF", "ON", "None"]


def test_discovery_is_repeated_when_home_assistant_starts(broker):
    listener, topic = broker.listen(), "homeassistant/sensor/wibreath_pi/bedroom_rate/config"
    with gateway(broker) as outputs:
        outputs.publish(update(1))
        wait_until(lambda: listener.on(topic))
        listener.client.publish("homeassistant/status", "online")
        wait_until(lambda: len(listener.on(topic)) == 2)


def test_a_day_changes_the_entities_far_less_often_than_it_gives_readings():
    topic, rng, changes, before = StateTopic("bedroom", 1, 60), np.random.default_rng(1), 0, {}
    for t in range(1, 8641):  # A tenth of a day, with a movement every five minutes
        item = update(t, "motion" if t % 300 < 10 else "breathing", rate_bpm=rng.normal(15))
        topic.update(item, sleepers(item.reading)[0])
        if payload := topic.due_payload():
            changes += sum(value != before.get(key) for key, value in payload.items())
            before = payload
    assert 1400 < 10 * changes < 3000


@pytest.mark.parametrize("visible", [True, False])
def test_last_night_is_published_even_without_a_history(broker, central_european_time, visible):
    listener, pauses = broker.listen(), [(600, 20), (900, 30)] * visible
    with gateway(broker) as outputs:
        for item in night(7200, pauses, 60, pauses_visible=visible):
            outputs.publish(item)
    wait_until(lambda: "offline" in listener.texts(STATUS))
    names = ("time occupied", "pauses", "pauses an hour", "pauses visible")
    figures = [shown(listener, f"Last night {name}")[-1] for name in names]
    assert figures == (["2.0", "2", "1.0", "100"] if visible else ["2.0", "None", "None", "0"])
    assert shown(listener, "Last night disturbances") == ["None"]
    assert shown(listener, "Last night")[-1] == "In bed 2 h 0 min" + (
        ", with 15 breaths a minute and 1.0 pauses an hour, the longest 30 s. "
        "Partly judged: the recording stopped with the sleeper still in bed."
        if visible
        else ". Not judged: at no time was it known that a pause would show; "
        "place the boards again with wibreath doctor --place."
    )


def test_last_night_counts_the_review_even_without_a_history(broker, central_european_time):
    listener = broker.listen()
    with gateway(broker) as outputs:
        for item in disturbed_hour(60):
            outputs.publish(item)
    wait_until(lambda: "offline" in listener.texts(STATUS))
    names = ("pauses", "disturbances", "disturbances an hour", "restless waking")
    assert [shown(listener, f"Last night {name}")[-1] for name in names] == ["1", "3", "3.0", "0"]
    sentence = shown(listener, "Last night")[-1]
    assert "3.0 pauses or shallow spells an hour" in sentence
    # The closing reading is not one more, and the live events are as they were.
    assert len(listener.on("+/+/+/reading")) == 60 and len(listener.on(EVENTS)) == 4


def test_a_second_sleeper_and_a_rooms_links_get_entities_of_their_own(broker):
    listener = broker.listen()
    with gateway(broker) as outputs:
        connected(outputs, listener).publish(update(1, source="study"))
        for item in [*couple_in_a_room(1800, 10), update(1810, rate_bpm=12.0)]:
            outputs.publish(item)
    wait_until(lambda: "offline" in listener.texts(STATUS))
    assert shown(listener, "Sleeper 2 breathing rate")[:3] == ["18.0", "None", "18.0"]
    assert shown(listener, "Sleeper 2 state")[-3:] == ["breathing", "absent", "no_data"]
    assert shown(listener, "Sleeper 2 last night pauses")[-1] == "2"
    assert shown(listener, "Links working")[:2] == ["2", "1"]
    assert not listener.on(EVENTS) and len(listener.on("+/+/bedroom/event_2")) == 4
    study = [topic for topic in broker.retained("homeassistant/#") if "study" in topic]
    assert study and not any("_2/" in topic or "links" in topic for topic in study)


@pytest.mark.parametrize("birth", [True, False])
def test_after_an_outage_events_wait_and_entities_show_only_the_present(broker, monkeypatch, birth):
    monkeypatch.setattr(publisher, "_HOLD_AFTER_OUTAGE_S", 600 if birth else 1)
    listener = broker.listen()
    with gateway(broker) as outputs:
        connected(outputs, listener).publish(update(0, rate_bpm=11.0))
        wait_until(lambda: shown(listener, "Breathing rate"))
        broker.stop()
        wait_until(lambda: not outputs.status()["mqtt"]["ok"])
        for item in [
            *night(200, [(20 + 30 * n, 15) for n in range(5)]),
            update(201, rate_bpm=19.0),
        ]:
            outputs.publish(item)
        broker.start()
        wait_until(lambda: listener.json("+/+/+/reading")[-1]["t"] == 201)
        if birth:
            assert not listener.on(EVENTS)
            listener.client.publish("homeassistant/status", "online")
        wait_until(lambda: len(listener.on(EVENTS)) == 10)
        assert shown(listener, "Breathing rate") == ["11.0", "19.0"]
        assert shown(listener, "State") == ["breathing"]


def test_entities_are_withdrawn_when_readings_stop(broker):
    listener = broker.listen()
    with gateway(broker, hop_s=-2) as outputs:  # Readings are stale after a second.
        connected(outputs, listener).publish(update(1))
        wait_until(lambda: shown(listener, "State")[-1:] == ["no_data"])


def test_a_pause_left_open_by_a_kill_is_closed_at_the_next_start(broker):
    script = f"""
from gateway_support import Config, MqttConfig, Outputs, pause
with Outputs(Config("pi", mqtt=MqttConfig({broker.url!r}))) as outputs:
    outputs.publish(pause(20, 30)[0])
    input()"""
    listener = broker.listen()
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=SUPPORT, stdin=subprocess.PIPE
    ) as old:
        wait_until(lambda: any(state["open_pause"] for state in listener.json("+/+/+/state")))
        old.kill()
    wait_until(lambda: "offline" in listener.texts(STATUS))
    for _ in range(2):
        with gateway(broker):
            wait_until(lambda: len(listener.on(EVENTS)) == 2)
    start, end = listener.json(EVENTS)
    assert end == start | {"event_type": "apnea_end", "ended_by": "interrupted"}
    assert shown(listener, "Pause") == ["ON", "None"]
