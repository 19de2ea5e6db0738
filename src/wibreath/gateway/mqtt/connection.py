"""A connection to the broker. Paho's own thread runs it, and connects again when it is lost."""

import json
import ssl
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from wibreath.errors import WibreathError, import_extra
from wibreath.gateway.config import MqttConfig
from wibreath.gateway.worker import OutputError

_KEEPALIVE_S = 15
_ANSWER_S = 10.0
_RECONNECT_S = (1, 4)
_MAX_INBOX = 1000


class Connection:
    """Methods that wait raise OutputError, with the cause, if the broker is away or silent.

    Args:
        will_topic: Gets "offline" if the connection is lost.
        subscriptions: Topics whose new messages go to `inbox`, as a topic and a payload.

    Attributes:
        since_s: When the present connection was made, by `time.monotonic`.
        follows_outage: Whether an earlier connection was lost, or an earlier attempt failed.
    """

    def __init__(
        self,
        config: MqttConfig,
        client_id: str = "",
        will_topic: str | None = None,
        subscriptions: Sequence[str] = (),
    ) -> None:
        paho = import_extra("paho.mqtt.client", "gateway", "MQTT")
        self.inbox: deque[tuple[str, bytes]] = deque(maxlen=_MAX_INBOX)
        self.since_s = 0.0
        self.follows_outage = False
        self._url, self._subscriptions = config.url, subscriptions
        self._changed = threading.Condition()
        self._connected = False
        self._fault: str | None = None
        self._refusal: str | None = None
        self._sent: set[int] = set()
        self._answered: set[int] = set()
        self._retained: dict[str, bytes] = {}

        client = self._client = paho.Client(paho.CallbackAPIVersion.VERSION2, client_id)
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_connect_fail
        client.on_disconnect, client.on_message = self._on_disconnect, self._on_message
        client.on_publish = client.on_unsubscribe = self._on_answer
        client.username_pw_set(*config.credentials())
        if will_topic:
            client.will_set(will_topic, "offline", qos=1, retain=True)
        if config.tls:
            client.tls_set_context(_tls_context(config))
        client.reconnect_delay_set(*_RECONNECT_S)
        client.connect_async(*config.address, keepalive=_KEEPALIVE_S)
        client.loop_start()

    def publish(
        self, topic: str, payload: str | dict[str, Any], retain: bool = False, qos: int = 1
    ) -> None:
        """With QoS 1, paho sends it again after an outage. With QoS 0 it is now or never."""
        text = payload if isinstance(payload, str) else json.dumps(payload, allow_nan=False)
        sent = self._client.publish(topic, text, qos, retain)
        if qos:
            self._sent.add(sent.mid)

    def flush(self) -> None:
        """Wait until there is a connection, and the broker has acknowledged everything."""
        self._wait_until(lambda: self._sent <= self._answered)
        with self._changed:
            self._sent.clear()
            self._answered.clear()

    def retained(self, topics: list[str]) -> dict[str, bytes]:
        """What the broker holds. It sends that before it answers the next request."""
        self.flush()
        self._retained = {}
        self._client.subscribe([(topic, 0) for topic in topics])
        _, message_id = self._client.unsubscribe(topics)
        self._wait_until(lambda: message_id in self._answered)
        return self._retained

    def close(self) -> None:
        """A clean disconnection cancels the last will."""
        self._client.disconnect()
        with suppress(AttributeError):  # Paho trips over a thread that ends at this moment.
            self._client.loop_stop()

    def _wait_until(self, done: Callable[[], bool]) -> None:
        """Give up only on a broker that makes no progress, not on a slow one."""
        with self._changed:
            while not (self._connected and done()):
                if not self._connected and self._fault:
                    raise OutputError(f"{self._url}: {self._fault}")
                if not self._changed.wait(_ANSWER_S):
                    raise OutputError(f"{self._url}: the broker does not answer")

    def _on_connect(self, client: Any, data: Any, flags: Any, verdict: Any, *_: Any) -> None:
        if verdict.is_failure:
            self._refusal = f"the broker refused the connection ({verdict})"
            return
        self.inbox.clear()
        for topic in self._subscriptions:
            client.subscribe(topic)
        with self._changed:
            self.since_s, self.follows_outage = time.monotonic(), self._fault is not None
            self._connected = True
            self._changed.notify_all()

    def _on_connect_fail(self, *_: Any) -> None:
        error = sys.exception()  # Paho does not pass it on, but calls this while handling it.
        self._lose(getattr(error, "strerror", None) or str(error or "cannot connect"))

    def _on_disconnect(self, *_: Any) -> None:
        hung_up = self._refusal or "the broker hung up; check the port, and mqtt:// or mqtts://"
        self._lose("the connection was lost" if self._connected else hung_up)

    def _lose(self, fault: str) -> None:
        with self._changed:
            self._connected, self._fault, self._refusal = False, fault, None
            self._changed.notify_all()

    def _on_answer(self, client: Any, data: Any, message_id: int, *_: Any) -> None:
        with self._changed:
            self._answered.add(message_id)
            self._changed.notify_all()

    def _on_message(self, client: Any, data: Any, message: Any) -> None:
        if message.retain:
            self._retained[message.topic] = message.payload
        else:
            self.inbox.append((message.topic, message.payload))


def _tls_context(config: MqttConfig) -> ssl.SSLContext:
    """Always verifies the broker's certificate and name."""

    def refuse_prompt() -> str:
        raise WibreathError(f"{config.key_file or config.cert_file}: the key must not be encrypted")

    files = f"{config.ca_file}"
    try:
        context = ssl.create_default_context(cafile=config.ca_file)
        if config.ca_file:
            # From Python 3.13 the default refuses a CA without a key usage, as most home-made are.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if config.cert_file:
            files = f"{config.cert_file}" + (f" and {config.key_file}" if config.key_file else "")
            context.load_cert_chain(config.cert_file, config.key_file, refuse_prompt)
    except ssl.SSLError as error:
        raise WibreathError(f"{files}: not a usable PEM certificate or key") from error
    except OSError as error:
        raise WibreathError(f"{files}: {error.strerror}") from error
    return context
