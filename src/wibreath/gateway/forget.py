"""Remove a sensor from outside the gateway, which may be running."""

import json
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from wibreath.errors import WibreathError
from wibreath.gateway.config import MqttConfig
from wibreath.gateway.mqtt.connection import Connection
from wibreath.gateway.mqtt.home_assistant import retained_topics
from wibreath.gateway.mqtt.topics import Topics, gateway_name
from wibreath.nights.history import retention
from wibreath.nights.history.file import editing
from wibreath.nights.history.locks import SensorLocks
from wibreath.nights.history.reader import open_history
from wibreath.nights.history.schema import stored_name

_TIMEOUT_S = 12.0  # A gateway sees the request at one commit, and unlocks at the next.


def from_history(path: Path, sensor: str, may_delete: Callable[[], bool]) -> bool:
    """Have the gateway retire the sensor, and delete its rows if allowed. False if unknown."""
    sensor = stored_name(sensor)
    with open_history(path) as history:
        if sensor not in history.sources():
            return False
    deleting = may_delete()
    with closing(SensorLocks(path)) as locks:
        locks.request_release(sensor)
        deadline = time.monotonic() + _TIMEOUT_S
        while not locks.acquire(sensor):
            if time.monotonic() > deadline:
                raise _still_sending(sensor)
            time.sleep(0.1)
        if deleting:
            with editing(path) as db:
                retention.delete_sensor(db, sensor)
                while retention.shrink(db):
                    pass
    return True


def from_broker(config: MqttConfig, gateway: str | None, sensor: str) -> bool:
    """Clear what the broker holds of the sensor, tell the gateway, and say if there was any."""
    topics = Topics(config.topic_prefix, gateway_name(gateway))
    ours = retained_topics(config.discovery_prefix, topics, sensor)
    with closing(Connection(config)) as broker:
        found = broker.retained([topics.status, *ours])
        running = found.pop(topics.status, None) == b"online"
        if running and _is_sending(found.get(topics.of(sensor, "state"), b"")):
            raise _still_sending(sensor)
        for topic in found:
            broker.publish(topic, "", retain=True)
        broker.publish(topics.of(sensor, "forget"), "forget")
        broker.flush()
    return bool(found)


def _is_sending(state: bytes) -> bool:
    with suppress(ValueError, TypeError, KeyError):
        return json.loads(state)["state"] != "no_data"
    return False


def _still_sending(sensor: str) -> WibreathError:
    return WibreathError(f"{sensor!r} is still sending; switch it off, or stop the gateway")
