"""What `wibreath setup` asks. Each default is what is set up already."""

import os
import time
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import click

from wibreath.errors import WibreathError
from wibreath.gateway.config import (
    PASSWORD_VARIABLE,
    USERNAME_VARIABLE,
    MqttConfig,
    WebConfig,
    host_and_port,
    is_loopback,
)
from wibreath.gateway.service import system, trials
from wibreath.gateway.service.installation import Installation
from wibreath.gateway.web.server import DEFAULT_PORT
from wibreath.live.opening import is_file, is_udp

NONE = "none"


def warn(text: str) -> None:
    click.echo(f"Warning: {text}.", err=True)


@dataclass(frozen=True)
class Questions:
    """Puts the answers into `installation`. What a flag gave is not asked."""

    installation: Installation
    takes_defaults: bool

    def sensor(self, source: str | None, name: str | None) -> None:
        known = {sensor.name: sensor.source for sensor in self.installation.config.sensors}
        if not (source or self.installation.is_new) and name in (None, *known):
            click.echo(f"Sensors: {', '.join(map(str, known)) or 'those found on USB'}, as before.")
            return
        source = trials.checked_source(source) if source else self._find_receiver()
        if is_file(source):
            warn(f"{source} is a file, which the service will play into the history over and over")
        elif source.startswith("/") and not Path(source).exists():
            warn(f"{source} is not there now; the service will wait for it")
        if owners := [each for each, its in known.items() if _is_same(its, source)]:
            if name not in (None, *owners):
                raise WibreathError(f"{source} is already the sensor {owners[0]!r}; keep that name")
            return
        # With one sensor, another source is most likely that sensor's new place.
        fresh = (f"bedroom {number}" if number > 1 else "bedroom" for number in count(1))
        default = next(iter(known)) if len(known) == 1 else next(n for n in fresh if n not in known)
        name = (name or self._ask("The sensor's name", str(default))).strip()
        if not (name and name.isprintable()):
            raise WibreathError(f"a sensor's name is one line of text, not {name!r}")
        sensors = self.installation.document.setdefault("sensors", {})
        if name in sensors:
            sensors[name]["source"] = source
        else:
            sensors[name] = {"source": source}

    def broker(self, url: str | None) -> None:
        document = self.installation.document
        before = document.get("mqtt", {}).get("url", NONE)
        while True:
            default = document.get("mqtt", {}).get("url", NONE)
            question = f"MQTT broker for Home Assistant, as HOST or mqtts://HOST:PORT, or {NONE}"
            answer = (url or self._ask(question, default)).strip()
            if answer.lower() in (NONE, "no", "n"):
                if document.pop("mqtt", None):
                    self.installation.password = ""
                return
            answer = answer if "://" in answer else f"mqtt://{answer}"
            try:
                config = self._sign_in(MqttConfig(answer))
            except WibreathError as error:
                if url or self.takes_defaults:
                    raise WibreathError(f"the broker: {error}") from error
                click.echo(f"That will not do: {error}.")
                continue
            if not (problem := trials.try_broker(config, self.installation.password)):
                click.echo("The broker lets us in.")
                return
            problem += "; check its address, the user name and the password"
            if self.takes_defaults and answer != before:
                raise WibreathError(problem)
            warn(problem)
            if self._confirm("Keep it, and let the service go on trying", self.takes_defaults):
                return
            url = None

    def page(self, listen: str | None) -> None:
        web = self.installation.document["web"]
        host, port = WebConfig(listen or web.get("listen", WebConfig.listen)).address
        if not listen:
            is_served = not is_loopback(host)
            question = "Serve the page to the home network, for phones that have the token"
            if self._confirm(question, is_served or self.installation.is_new) != is_served:
                host = "127.0.0.1" if is_served else "0.0.0.0"
        # Without a port the server would move to any free one, and the phone would lose it.
        web["listen"] = host_and_port(host, port or DEFAULT_PORT)

    def time_zone(self, can_change: bool) -> None:
        zone = system.time_zone(self.installation.place(Path("/etc/localtime")))
        if self.takes_defaults or not can_change:
            click.echo(f"Time zone: {zone}.")
            if zone.rpartition("/")[2] in ("UTC", "unknown"):
                warn("nights go by local time; set it with `sudo timedatectl set-timezone ZONE`")
            return
        question = f"Nights go by local time, and here it is {time.strftime('%H:%M')}. Time zone"
        while (answer := self._ask(question, zone).strip()) != zone:
            try:
                return system.set_time_zone(answer)
            except WibreathError as error:
                click.echo(f"{error}\nGive a name such as Europe/Berlin or America/New_York.")

    def _find_receiver(self) -> str:
        click.echo("Looking for the receiver on USB.")
        try:
            ports = trials.find_receivers()
        except WibreathError as error:
            advice = "For a receiver that sends over Wi-Fi, give --source udp://0.0.0.0:5005."
            raise WibreathError(f"{error}\n{advice}") from error
        click.echo("\n".join(f"{number}: {port}" for number, port in enumerate(ports, 1)))
        if len(ports) == 1:
            return ports[0]
        if self.takes_defaults:
            raise WibreathError("there are several receivers; choose one with --source")
        return ports[click.prompt("Which one", type=click.IntRange(1, len(ports))) - 1]

    def _sign_in(self, broker: MqttConfig) -> MqttConfig:
        installation = self.installation
        mqtt = installation.document.setdefault("mqtt", {})
        mqtt["url"] = broker.url
        username = os.environ.get(USERNAME_VARIABLE) or mqtt.get("username", NONE)
        self._set(mqtt, "username", self._ask("Its user name", username))
        password = os.environ.get(PASSWORD_VARIABLE) or installation.password
        if not self.takes_defaults:
            password = _ask_password(password) if "username" in mqtt else ""
        if password != installation.password:
            installation.password = password
            mqtt.pop("password_file", None)
        if broker.tls:
            before = mqtt.get("ca_file", NONE)
            answer = self._ask("The file of its CA, if that is your own", before)
            is_kept = answer in (before, NONE)
            self._set(mqtt, "ca_file", answer if is_kept else str(Path(answer).absolute()))
        else:
            for key in ("ca_file", "cert_file", "key_file"):
                mqtt.pop(key, None)
        return installation.config.mqtt or broker

    @staticmethod
    def _set(table: dict[str, str], key: str, answer: str) -> None:
        if answer == NONE:
            table.pop(key, None)
        elif answer != table.get(key):
            table[key] = answer

    def _ask(self, question: str, default: str) -> str:
        return str(default if self.takes_defaults else click.prompt(question, str(default)))

    def _confirm(self, question: str, default: bool) -> bool:
        return default if self.takes_defaults else click.confirm(f"{question}?", default)


def _ask_password(before: str) -> str:
    question = "Its password" + " (Enter keeps it)" * bool(before)
    return str(click.prompt(question, before, hide_input=True, show_default=False))


def _is_same(one: str, other: str) -> bool:
    return one == other if is_udp(one) else Path(one).resolve() == Path(other).resolve()
