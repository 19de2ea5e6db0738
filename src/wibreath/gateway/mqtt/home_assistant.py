"""Home Assistant's MQTT discovery: each sensor is a device.

See https://www.home-assistant.io/integrations/mqtt/#mqtt-discovery
"""

from typing import Any, NamedTuple

from wibreath import __version__
from wibreath.gateway.mqtt.state_topic import HEARTBEAT_S
from wibreath.gateway.mqtt.topics import Topics, numbered, slug
from wibreath.nights.sleep_record import STATES

PERSONS = (1, 2)


class _Entity(NamedTuple):
    """`value` is a template's expression. None renders as "None", which shows as unknown."""

    name: str
    topic: str
    value: str | None
    settings: dict[str, Any]
    component: str = "sensor"


def _number(key: str, scale: str = "", digits: int = 0) -> str:
    rounded = f"(value_json.{key}{scale}) | round({digits}){'' if digits else ' | int'}"
    return f"None if value_json.{key} is none else {rounded}"


def _percent(key: str) -> str:
    return _number(key, " * 100")


def _count(key: str) -> str:
    """A count of 0 would make a night that could not be judged look calm."""
    return f"value_json.{key} or (None if value_json.{key}_per_hour is none else 0)"


def _sensor(name: str, value: str, unit: str | None = None, **settings: Any) -> _Entity:
    measured = {"unit_of_measurement": unit, "state_class": "measurement"} if unit else {}
    return _Entity(name, "state", value, measured | settings)


def _night(name: str, value: str, unit: str | None = None, **settings: Any) -> _Entity:
    return _sensor(f"Last night {name}".strip(), value, unit, **settings)._replace(topic="night")


def _flag(name: str, condition: str, unknown: str, **settings: Any) -> _Entity:
    value = f"None if {unknown} else 'ON' if {condition} else 'OFF'"
    return _Entity(name, "state", value, settings, "binary_sensor")


_DIAGNOSTIC: dict[str, Any] = {"entity_category": "diagnostic"}
_NO_DATA = "value_json.state == 'no_data'"
_ENTITIES = {
    "rate": _sensor(
        "Breathing rate", _number("rate_bpm", digits=1), "breaths/min", icon="mdi:lungs"
    ),
    "state": _sensor(
        "State", "value_json.state", icon="mdi:bed", device_class="enum", options=list(STATES)
    ),
    "confidence": _sensor(
        "Confidence", _percent("confidence"), "%", icon="mdi:check-circle-outline", **_DIAGNOSTIC
    ),
    "link_quality": _sensor(
        "Link quality", _percent("link.quality"), "%", icon="mdi:wifi", **_DIAGNOSTIC
    ),
    "apnea": _Entity(
        "Apnea",
        "event",
        None,
        {"icon": "mdi:pause-circle", "event_types": ["apnea_start", "apnea_end"], "qos": 1},
        "event",
    ),
    "occupancy": _flag(
        "Occupancy", "value_json.occupied", "value_json.occupied is none", device_class="occupancy"
    ),
    "pause": _flag("Pause", "value_json.state == 'apnea'", _NO_DATA, icon="mdi:pause"),
    "pauses_visible": _flag(
        "Pauses visible", "value_json.pauses_visible", _NO_DATA, icon="mdi:eye", **_DIAGNOSTIC
    ),
    "night": _night("", "value_json.summary", icon="mdi:weather-night"),
    "night_start": _night("start", "value_json.start", device_class="timestamp"),
    "night_end": _night("end", "value_json.end", device_class="timestamp"),
    "night_occupied": _night(
        "time occupied", _number("occupied_s", " / 3600", 1), "h", device_class="duration"
    ),
    "night_rate": _night("median rate", "value_json.median_bpm", "breaths/min", icon="mdi:lungs"),
    "night_restless": _night("restless", _percent("restless_share"), "%", icon="mdi:motion"),
    "night_pauses": _night(
        "pauses", _count("pauses"), icon="mdi:pause-circle", state_class="measurement"
    ),
    "night_longest_pause": _night(
        "longest pause", _number("longest_pause_s"), "s", device_class="duration"
    ),
    "night_pauses_per_hour": _night(
        "pauses an hour", _number("pauses_per_hour", digits=1), "/h", icon="mdi:pause"
    ),
    "night_pauses_visible": _night(
        "pauses visible", _percent("pauses_visible_share"), "%", icon="mdi:eye"
    ),
    "night_disturbances": _night(
        "disturbances", _count("disturbances"), icon="mdi:waves", state_class="measurement"
    ),
    "night_disturbances_per_hour": _night(
        "disturbances an hour",
        _number("disturbances_per_hour", digits=1),
        "/h",
        icon="mdi:waves",
        json_attributes_template="{{ {'note': value_json.note} | tojson }}",
    ),
    "night_waking": _night("restless waking", _percent("waking_share"), "%", icon="mdi:sleep-off"),
}
_ROOM_ENTITIES = {
    "links": _sensor(
        "Links working",
        "value_json.links.values() | reject('eq', 'no_data') | list | count",
        icon="mdi:access-point-network",
        json_attributes_template="{{ {'links': value_json.links} | tojson }}",
        **_DIAGNOSTIC,
    )
}
_SHARED_BY_SLEEPERS = ("confidence", "link_quality", "occupancy", "links")


def discovery_configs(
    discovery_prefix: str, topics: Topics, sensor: str, person: int, is_room: bool
) -> dict[str, dict[str, Any]]:
    """One sleeper's discovery payloads, by topic."""
    device_id = f"wibreath:{topics.gateway}:{slug(sensor)}"
    shared = {
        "availability_topic": topics.status,
        "device": {
            "identifiers": [device_id],
            "name": sensor or topics.gateway,
            "manufacturer": "wibreath",
            "model": "Wi-Fi breathing sensor",
            "sw_version": __version__,
        },
        "origin": {"name": "wibreath", "sw_version": __version__},
    }
    configs = {}
    for plain_key, entity in (_ENTITIES | (_ROOM_ENTITIES if is_room else {})).items():
        if person > 1 and plain_key in _SHARED_BY_SLEEPERS:
            continue
        key = numbered(plain_key, person)
        config = {
            "name": entity.name if person == 1 else f"Sleeper {person} {entity.name.lower()}",
            "unique_id": f"{device_id}:{key}",
            "state_topic": topics.of(sensor, entity.topic, person),
        }
        config |= {"value_template": f"{{{{ {entity.value} }}}}"} if entity.value else {}
        if "json_attributes_template" in entity.settings:
            config["json_attributes_topic"] = config["state_topic"]
        expiry = {"expire_after": round(2.5 * HEARTBEAT_S)} if entity.topic == "state" else {}
        node = f"{discovery_prefix}/{entity.component}/wibreath_{topics.gateway}"
        configs[f"{node}/{slug(sensor)}_{key}/config"] = config | entity.settings | expiry | shared
    return configs


def retained_topics(discovery_prefix: str, topics: Topics, sensor: str) -> list[str]:
    """All that a broker may hold of a sensor."""
    return [
        topic
        for person in PERSONS
        for topic in (
            *discovery_configs(discovery_prefix, topics, sensor, person, is_room=True),
            topics.of(sensor, "state", person),
            topics.of(sensor, "night", person),
        )
    ]
