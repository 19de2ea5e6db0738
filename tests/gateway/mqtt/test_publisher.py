import re
import socket
import ssl
import subprocess
from contextlib import closing

import pytest

from gateway_support import EPOCH_S, free_port, pause, program, update, wait_until
from wibreath import WibreathError
from wibreath.gateway import Config, HistoryConfig, MqttConfig, Outputs
from wibreath.gateway.mqtt.publisher import MqttPublisher
from wibreath.gateway.mqtt.topics import slug
from wibreath.gateway.worker import OutputError
from wibreath.nights.events import Apnea

READINGS, EVENTS, STATUS = "wibreath/+/+/reading", "wibreath/+/+/event", "wibreath/+/status"


def gateway(broker, name="pi", **settings):
    return Outputs(Config(name, mqtt=MqttConfig(broker.url, **settings)))


def send_one(url, **settings):
    with closing(MqttPublisher(MqttConfig(url, **settings), "pi", 10)) as publisher:
        publisher.write([update(1)])


def test_readings_events_and_availability(broker):
    listener = broker.listen()
    items = [update(1), *pause(2, 14), update(15), *pause(20, 31)]
    with gateway(broker) as outputs:
        for item in items:
            outputs.publish(item)
    wait_until(lambda: listener.texts("wibreath/pi/status") == ["online", "offline"])

    readings = listener.json("wibreath/pi/bedroom/reading")
    assert len(readings) == len(items)
    for payload, item in zip(readings, items, strict=True):
        assert payload.items() >= item.reading.to_dict().items()
    assert readings[0]["time"] == "2026-03-01T22:00:01.000+00:00"
    assert [
        (e["event_type"], e["start_unix_s"] - EPOCH_S, e["duration_s"], e["ended_by"])
        for e in listener.json("wibreath/pi/bedroom/event")
    ] == [
        ("apnea_start", 2, 10, None),
        ("apnea_end", 2, 12, "breathing"),
        ("apnea_start", 20, 10, None),
        ("apnea_end", 20, 11, "shutdown"),
    ]
    assert broker.retained(STATUS) == {"wibreath/pi/status": b"offline"}
    assert not broker.retained(READINGS) and not broker.retained(EVENTS)


def test_discovery_can_be_off_and_the_prefix_changed(broker):
    listener = broker.listen()
    send_one(broker.url, discovery=False, topic_prefix="home/air")
    wait_until(lambda: "offline" in listener.texts("#"))
    topics = {message.topic for message in listener.messages}
    assert topics == {
        f"home/air/pi/{end}" for end in ("status", "bedroom/reading", "bedroom/state")
    }


def test_names_stay_apart_in_topics():
    names = ["a b", "a/b", "a_b", "a+b", "#", "+", "", "寝室", "書斎", "x" * 99, "x" * 98, "\udcff"]
    slugs = {slug(name) for name in names}
    assert len(slugs) == len(names)
    assert all(re.fullmatch(r"[a-zA-Z0-9_-]{1,48}", text) for text in slugs)


@pytest.mark.parametrize("names", [("up", "down"), (None, None), ("same", "same")])
def test_gateways_share_a_broker(broker, names):
    listener = broker.listen()
    with gateway(broker, names[0]) as staying:
        with gateway(broker, names[1]) as leaving:
            staying.publish(update(1))
            leaving.publish(update(1))
            wait_until(lambda: len(listener.on(READINGS)) == 2)
        wait_until(lambda: "offline" in listener.texts(STATUS))
        latest = {message.topic: message.payload for message in listener.on(STATUS)}
    assert sorted(latest.values()) == [b"offline", b"online"]
    assert len({message.topic for message in listener.on(READINGS)}) == 2
    identifiers = {config["unique_id"] for config in listener.json("homeassistant/#")}
    assert len([text for text in identifiers if text.endswith(":rate")]) == 2


def test_gateways_that_spell_the_broker_differently_do_not_share_a_name(broker):
    listener, urls = broker.listen(), (broker.url, broker.url.replace("127.0.0.1", "localhost"))
    first, second = (Outputs(Config("same", mqtt=MqttConfig(url))) for url in urls)
    with first, second:
        wait_until(lambda: len(listener.on(STATUS)) >= 2)
    assert len({message.topic for message in listener.on(STATUS)}) == 2


def test_a_broker_restart_keeps_the_newest_of_a_bounded_backlog(broker):
    listener = broker.listen()
    with gateway(broker, backlog=20) as outputs:
        outputs.publish(update(0))
        wait_until(lambda: listener.on(READINGS))
        broker.stop()
        wait_until(lambda: not outputs.status()["mqtt"]["ok"])
        for t in range(1, 51):
            outputs.publish(update(t))
        broker.start()
        wait_until(lambda: listener.json(READINGS)[-1]["t"] == 50)
        assert outputs.status()["mqtt"]["dropped"] >= 30
        assert listener.texts(STATUS)[-1] == "online"
    late = [r["t"] for r in listener.json(READINGS) if r["t"]]
    assert late in (list(range(31, 51)), list(range(32, 51)))  # Last night may take one place.
    assert len(listener.on("homeassistant/+/+/bedroom_rate/config")) >= 2


def test_a_broker_that_comes_up_late_gets_everything(broker):
    listener = broker.listen()
    broker.stop()
    with gateway(broker) as outputs:
        outputs.publish(update(1))
        assert "refused" in wait_until(lambda: outputs.status()["mqtt"]["error"])
        broker.start()
        assert wait_until(lambda: listener.json(READINGS))[0]["t"] == 1


def test_a_mute_broker_stalls_neither_publishing_nor_the_history(tmp_path, cli):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        mqtt = MqttConfig(f"mqtt://127.0.0.1:{mute.getsockname()[1]}", backlog=10)
        with Outputs(Config(mqtt=mqtt, history=HistoryConfig(tmp_path / "h.db"))) as outputs:
            with mute.accept()[0]:
                for t in range(100):
                    outputs.publish(update(t))
                wait_until(lambda: cli("export", tmp_path / "h.db").stdout.count("bedroom") == 100)
                assert outputs.status()["mqtt"]["backlog"] == 10
            mute.close()


def test_credentials_come_from_the_environment_or_a_file(broker, tmp_path, monkeypatch):
    accounts, port = tmp_path / "accounts", free_port()
    subprocess.run(
        [program("mosquitto_passwd"), "-c", "-b", accounts, "me", "open sesame"], check=True
    )
    broker.restart(f"listener {port} 127.0.0.1", f"password_file {accounts}")
    listener, url = broker.listen(), f"mqtt://127.0.0.1:{port}"

    monkeypatch.setenv("WIBREATH_MQTT_PASSWORD", "wrong")
    with pytest.raises(WibreathError, match="needs a user name"):
        send_one(url)
    monkeypatch.setenv("WIBREATH_MQTT_USERNAME", "me")
    with pytest.raises(OutputError, match="Not authorized"):
        send_one(url)
    (tmp_path / "password").write_text("open sesame\r\n")
    send_one(url, password_file=tmp_path / "password")
    monkeypatch.setenv("WIBREATH_MQTT_PASSWORD", "open sesame")
    send_one(url)
    wait_until(lambda: len(listener.on(READINGS)) == 2)


def test_tls_verifies_the_broker_and_can_identify_the_gateway(broker, tmp_path):
    cert, key, port = tmp_path / "cert.pem", tmp_path / "key.pem", free_port()
    request = (
        "req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 "
        "-subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    )
    command = [program("openssl"), *request.split(), "-out", cert, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    broker.restart(
        f"listener {port} 127.0.0.1",
        *(f"cafile {cert}", f"certfile {cert}", f"keyfile {key}"),
        *("require_certificate true", "allow_anonymous true"),
    )
    listener, url = broker.listen(), f"mqtts://127.0.0.1:{port}"
    identity = {"cert_file": cert, "key_file": key}

    with pytest.raises(OutputError, match="certificate verify failed"):
        send_one(url, **identity)
    with pytest.raises(OutputError, match="mismatch"):
        send_one(f"mqtts://localhost:{port}", ca_file=cert, **identity)
    with pytest.raises(OutputError):
        send_one(url, ca_file=cert)
    with pytest.raises(WibreathError, match=r"key\.pem: not a usable PEM"):
        send_one(url, ca_file=key)
    send_one(url, ca_file=cert, **identity)
    assert len(wait_until(lambda: listener.on(READINGS))) == 1


def test_a_home_made_ca_is_taken_and_the_broker_still_verified(broker, tmp_path, monkeypatch):
    def strict_as_from_python_3_13(create=ssl.create_default_context, **arguments):
        context = create(**arguments)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict_as_from_python_3_13)
    new = "req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
    for rest in (
        "-subj /CN=home -out ca.pem -keyout ca.key",
        "-subj /CN=home -out other.pem -keyout other.key",
        "-subj /CN=broker -out cert.pem -keyout key.pem -CA ca.pem -CAkey ca.key "
        "-addext subjectAltName=IP:127.0.0.1",
    ):
        command = [program("openssl"), *new.split(), *rest.split()]
        subprocess.run(command, check=True, capture_output=True, cwd=tmp_path)
    broker.restart(
        f"listener {(port := free_port())} 127.0.0.1",
        *(f"certfile {tmp_path}/cert.pem", f"keyfile {tmp_path}/key.pem", "allow_anonymous true"),
    )
    send_one(f"mqtts://127.0.0.1:{port}", ca_file=tmp_path / "ca.pem")
    with pytest.raises(OutputError, match="certificate verify failed"):
        send_one(f"mqtts://127.0.0.1:{port}", ca_file=tmp_path / "other.pem")
    with pytest.raises(OutputError, match="mismatch"):
        send_one(f"mqtts://localhost:{port}", ca_file=tmp_path / "ca.pem")


def test_a_reading_that_is_not_json_takes_no_pause_with_it(broker):
    listener, event = broker.listen(), Apnea("bedroom", "start", EPOCH_S, 10.0)
    with closing(MqttPublisher(MqttConfig(broker.url), "pi", stale_after_s=10)) as publisher:
        assert "was left out" in publisher.write([update(1, own=float("nan")), event, update(2)])
    wait_until(lambda: listener.on("+/+/+/event"))
    assert [reading["t"] for reading in listener.json("+/+/+/reading")] == [2]
