"""The output that publishes readings, events, the present state and discovery."""

import json
import logging
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from wibreath.gateway.config import MqttConfig
from wibreath.gateway.messages import LastNight, Message, Notify, Retired
from wibreath.gateway.mqtt.connection import Connection
from wibreath.gateway.mqtt.home_assistant import PERSONS, discovery_configs, retained_topics
from wibreath.gateway.mqtt.state_topic import StateTopic
from wibreath.gateway.mqtt.topics import Topics, gateway_name, reserve_name
from wibreath.gateway.worker import OutputError, left_out
from wibreath.nights.events import Apnea
from wibreath.nights.payloads import event_payload, last_night_payload, reading_payload
from wibreath.nights.sleepers import sleepers
from wibreath.reading import link_states
from wibreath.update import Update

log = logging.getLogger(__name__)

# How long events wait for Home Assistant to say that it is listening again.
_HOLD_AFTER_OUTAGE_S = 15.0
_HOLD_WHILE_RESTARTING_S = 120.0
_MAX_HELD_EVENTS = 10_000


class MqttPublisher:
    """Delivers readings and events at least once. During an outage they wait in the backlog."""

    name = "mqtt"
    batch_s = 0.0

    def __init__(
        self,
        config: MqttConfig,
        gateway: str | None,
        stale_after_s: float,
        notify: Notify = lambda message: None,
    ) -> None:
        self._config, self._stale_after_s, self._notify = config, stale_after_s, notify
        wanted = gateway_name(gateway)
        reserved, self._name_holder = reserve_name(wanted, config.address[1])
        if reserved != wanted:
            log.warning(
                "mqtt: another gateway on this machine is %s, so this one is %s; "
                "give each a lasting name with --gateway-name",
                wanted,
                reserved,
            )
        topics = self._topics = Topics(config.topic_prefix, reserved)
        self._birth_topic = f"{config.discovery_prefix}/status"
        self._introduced_s: float | None = None
        self._events: deque[Apnea] = deque(maxlen=_MAX_HELD_EVENTS)
        self._hold_until_s = 0.0
        self._states: dict[tuple[str, int], StateTopic] = {}
        self._announced: dict[tuple[str, int], bool] = {}  # The value says whether as a room.
        self._nights: dict[str, dict[str, Any]] = {}
        # With the same ID as the last run, the broker ends that run's session now. Otherwise its
        # last will would come later, and mark this gateway offline.
        client_id = f"{topics.prefix}-{reserved}"
        inbox = [self._birth_topic, topics.of_all("forget")]
        try:
            self._broker = Connection(config, client_id, topics.status, inbox)
        except BaseException:
            self._name_holder.close()
            raise

    def write(self, messages: Sequence[Message]) -> str | None:
        self._broker.flush()
        if self._introduced_s is None:
            self._clear_earlier_run()
        # Of the readings that waited for this connection, only the newest can be the present.
        waited = (m for m in messages if isinstance(m, Update) and self._has_waited(m))
        for update in {update.reading.source: update for update in waited}.values():
            self._show(update, start_over=True)
        if self._introduced_s != self._broker.since_s:
            self._introduce()
        self._read_inbox()
        problem = None
        for message in messages:
            if isinstance(message, Update):
                try:
                    self._send_reading(message)
                except (TypeError, ValueError) as error:  # It is not valid JSON.
                    problem = left_out(message, error)
            elif isinstance(message, Apnea) and message.phase != "continue":
                self._events.append(message)
            elif isinstance(message, LastNight):
                self._send_night(message)
            elif isinstance(message, Retired):
                self._retire(message.source)
        try:
            self._deliver()
        except OutputError as error:
            return str(error)  # Paho has the readings, and will send them again itself.
        return problem

    def close(self) -> None:
        self._hold_until_s = 0.0
        for state_topic in self._states.values():
            state_topic.withdraw()
        with suppress(OutputError):
            self._broker.flush()
            self._deliver()
            self._broker.publish(self._topics.status, "offline", retain=True)
            self._broker.flush()
        if self._events:
            log.warning("mqtt: %d events were not delivered", len(self._events))
        self._broker.close()
        self._name_holder.close()

    def _has_waited(self, update: Update) -> bool:
        return update.age_s > time.monotonic() - self._broker.since_s

    def _introduce(self) -> None:
        since_s, topics = self._broker.since_s, self._topics
        if self._broker.follows_outage:
            self._hold_until_s = since_s + _HOLD_AFTER_OUTAGE_S
        # Before `online`, so that no entity comes back with an old value.
        self._publish_all_again()
        self._broker.publish(topics.status, "online", retain=True)
        self._introduced_s = since_s
        where = f"{topics.prefix}/{topics.gateway}"
        log.info("mqtt: connected to %s, publishing under %s", self._config.url, where)

    def _clear_earlier_run(self) -> None:
        """Withdraw what an earlier run left on the broker, and end its open pauses."""
        topics = [self._topics.of_all("state", person) for person in PERSONS]
        for payload in self._broker.retained(topics).values():
            with suppress(ValueError, TypeError, KeyError):  # Anyone may have published there.
                state = json.loads(payload)
                source, person = str(state["source"]), int(state["person"])
                state_topic = self._state_topic(source, person)
                self._nights[self._topics.of(source, "night", person)] = last_night_payload(None)
                if pause := state["open_pause"]:
                    times_s = float(pause["start_unix_s"]), float(pause["duration_s"])
                    self._events.append(Apnea(source, "end", *times_s, "interrupted", person))
                    state_topic.open_pause = pause

    def _read_inbox(self) -> None:
        while self._broker.inbox:
            topic, payload = self._broker.inbox.popleft()
            if (topic, payload) == (self._birth_topic, b"online"):
                self._hold_until_s = 0.0
                self._publish_all_again()
            elif (topic, payload) == (self._birth_topic, b"offline"):
                self._hold_until_s = time.monotonic() + _HOLD_WHILE_RESTARTING_S
            for source in {source for source, _ in self._states}:
                if topic == self._topics.of(source, "forget"):
                    self._notify(Retired(source))

    def _publish_all_again(self) -> None:
        """Publish all that is retained, since the broker or Home Assistant may have lost it."""
        announced, self._announced = self._announced, {}
        for (source, person), is_room in announced.items():
            self._announce(source, person, is_room)
        for topic, payload in self._nights.items():
            self._broker.publish(topic, payload, retain=True)
        for state_topic in self._states.values():
            state_topic.repeat()
        self._send_states()

    def _announce(self, source: str, person: int, is_room: bool) -> None:
        if self._config.discovery and self._announced.get((source, person)) not in (True, is_room):
            self._announced[source, person] = is_room
            prefix = self._config.discovery_prefix
            configs = discovery_configs(prefix, self._topics, source, person, is_room)
            for topic, config in configs.items():
                self._broker.publish(topic, config, retain=True)

    def _state_topic(self, source: str, person: int) -> StateTopic:
        if (source, person) not in self._states:
            self._states[source, person] = StateTopic(source, person, self._config.state_every_s)
        return self._states[source, person]

    def _show(self, update: Update, start_over: bool = False) -> None:
        source = update.reading.source
        entries = sleepers(update.reading, at_least=len(self._persons(source)))
        for person, entry in zip(PERSONS, entries, strict=False):
            state_topic = self._state_topic(source, person)
            if start_over:
                state_topic.withdraw()
            state_topic.update(update, entry)

    def _persons(self, source: str) -> list[int]:
        return [person for person in PERSONS if (source, person) in self._states]

    def _send_reading(self, update: Update) -> None:
        source = update.reading.source
        if not self._has_waited(update):
            self._show(update)
        for person in self._persons(source) or [1]:
            self._announce(source, person, is_room=bool(link_states(update.reading.details)))
            self._send_state(source, person)
        self._broker.publish(self._topics.of(source, "reading"), reading_payload(update))

    def _send_night(self, message: LastNight) -> None:
        nights = {night.person: night for night in message.nights}
        for person in self._persons(message.source):
            topic = self._topics.of(message.source, "night", person)
            if self._nights.get(topic) != (payload := last_night_payload(nights.get(person))):
                self._nights[topic] = payload
                self._broker.publish(topic, payload, retain=True)

    def _send_states(self) -> None:
        for source, person in self._states:
            self._send_state(source, person)

    def _send_state(self, source: str, person: int) -> None:
        state_topic = self._state_topic(source, person)
        state_topic.withdraw(older_than_s=self._stale_after_s)
        if payload := state_topic.due_payload():
            topic = self._topics.of(source, "state", person)
            self._broker.publish(topic, payload, retain=True, qos=0)

    def _deliver(self) -> None:
        """Events stay here until acknowledged, so that they are held again after an outage."""
        events = list(self._events) if time.monotonic() >= self._hold_until_s else []
        for event in events:
            payload = event_payload(event)
            self._broker.publish(self._topics.of(event.source, "event", event.person), payload)
            if state_topic := self._states.get((event.source, event.person)):
                state_topic.open_pause = payload if event.phase == "start" else None
        self._send_states()
        self._broker.flush()
        for _ in events:
            self._events.popleft()

    def _retire(self, source: str) -> None:
        for topic in retained_topics(self._config.discovery_prefix, self._topics, source):
            self._nights.pop(topic, None)
            if self._config.discovery or not topic.endswith("/config"):
                self._broker.publish(topic, "", retain=True)
        for person in PERSONS:
            self._states.pop((source, person), None)
            self._announced.pop((source, person), None)
