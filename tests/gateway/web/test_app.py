import logging
import re
import socket
import threading
from contextlib import ExitStack
from urllib.parse import urlencode

import pytest

from gateway_support import (
    fetch,
    fetch_json,
    free_port,
    is_listening,
    pause,
    store,
    update,
    wait_until,
)
from wibreath.gateway import Config, HistoryConfig, MqttConfig, Outputs, WebConfig
from wibreath.gateway.web import channel, server
from wibreath.gateway.web.recent import RecentReadings

TOKEN = "0123456789abcdef"
DATA_PATHS = ["/", "/api/readings", "/api/sensors", "/health", "/api/nights", "/nights"]


def make_healthy(outputs, port, **headers):
    outputs.publish(update(2))
    wait_until(lambda: fetch(port, "/health", **headers).status == 200)


def test_the_api_gives_each_sensors_present_and_recent_past(serve):
    outputs, port = serve()
    assert fetch_json(port, "/api/readings") == {"readings": []}
    last = update(41, source="study", rate_bpm=12.0)
    for item in [*map(update, range(1, 11)), *pause(10, 25), update(26), last]:
        outputs.publish(item)
    wait_until(lambda: len(fetch_json(port, "/api/readings")["readings"]) == 2)

    bedroom, study = fetch_json(port, "/api/sensors")["sensors"]
    assert study.items() >= last.reading.to_dict().items()
    assert study["link"]["rssi_dbm"] == -52
    assert len(bedroom["waveform"]) == 110
    assert bedroom["trend"][1:3] == [[6, 15, "breathing"], [20, None, "apnea"]]
    assert [(e["duration_s"], e["ended_by"]) for e in bedroom["events"]] == [(15, "breathing")]
    assert fetch_json(port, "/health")["status"] == "ok"


def test_an_old_rate_is_not_given_as_the_present_one():
    recent = RecentReadings(stale_after_s=-1)
    recent.add([update(1)])
    (reading,) = recent.readings()
    assert (reading["state"], reading["rate_bpm"], reading["link"]["quality"]) == (
        "no_data",
        None,
        0,
    )


def test_the_recent_readings_are_bounded():
    recent = RecentReadings(stale_after_s=10)
    recent.add([update(1, source=f"stray {number}") for number in range(300)])
    recent.add([update(t) for t in range(4000)])
    sensors = recent.sensors()
    assert len(sensors) == 256
    assert (len(sensors[0]["waveform"]), len(sensors[0]["trend"])) == (600, 360)


def test_health_is_not_ok_before_a_sensor_has_been_heard(serve):
    _, port = serve()
    assert fetch(port, "/health").status == 503
    assert fetch_json(port, "/health")["status"] == "degraded"


def test_health_tells_of_a_silent_sensor(serve):
    outputs, port = serve()
    make_healthy(outputs, port)
    outputs.publish(update(3, "no_data"))
    wait_until(lambda: fetch(port, "/health").status == 503)
    assert fetch_json(port, "/health")["silent_sensors"] == 1


def test_health_tells_of_a_failing_output(serve, broker):
    broker.stop()
    outputs, port = serve(mqtt=MqttConfig(broker.url))
    outputs.publish(update(1))
    wait_until(
        lambda: fetch_json(port, "/health")["sensors"] and not outputs.status()["mqtt"]["ok"]
    )
    assert fetch(port, "/health").status == 503
    assert "refused" in fetch_json(port, "/health")["outputs"]["mqtt"]["error"]


def test_the_host_header_is_checked(serve):
    _, port = serve()
    for host in ["localhost", f"LOCALHOST:{port}", f"127.0.0.1:{port}", f"[::1]:{port}"]:
        assert fetch(port, "/", Host=host).status == 200
    for host in ["site.example", "localhost.site.example", "127.0.0.1.example", "[", ""]:
        assert [fetch(port, path, Host=host).status for path in DATA_PATHS] == [403] * 6


def test_a_token_guards_all_data(serve, monkeypatch, db):
    monkeypatch.setenv("WIBREATH_WEB_TOKEN", TOKEN)
    outputs, port = serve(hosts=("pi.example",), history=HistoryConfig(store(db, [update(1)])))
    make_healthy(outputs, port, Authorization=f"Bearer {TOKEN}")
    bearer = {"Authorization": f"Bearer {TOKEN}"}
    for path in DATA_PATHS:
        assert fetch(port, path).status == 401
        assert fetch(port, f"{path}?token=%C3%A9", Authorization="Bearer é").status == 401
        assert fetch(port, path, **bearer).status == 200
    assert fetch(port, "/", Host="pi.example", **bearer).status == 200
    assert fetch(port, "/", Host="site.example", **bearer).status == 403

    cookie = fetch(port, f"/?token={TOKEN}").getheader("Set-Cookie")
    assert "HttpOnly" in cookie and TOKEN not in cookie
    assert fetch(port, "/api/sensors", Cookie=f"a=b; {cookie.partition(';')[0]}").status == 200


def test_headers_do_not_make_anyone_the_trusted_proxy(serve, monkeypatch):
    claims = {"X-Forwarded-For": "127.0.0.2", "Forwarded": "for=127.0.0.2", "X-Ingress-Path": "/a"}
    _, port = serve(trusted_proxy="127.0.0.2")
    assert [fetch(port, path, **claims).status for path in DATA_PATHS] == [403] * 6

    monkeypatch.setenv("WIBREATH_WEB_TOKEN", TOKEN)
    _, port = serve(trusted_proxy="127.0.0.2")
    assert [fetch(port, path, **claims).status for path in DATA_PATHS] == [401] * 6
    response = fetch(port, "/", Authorization=f"Bearer {TOKEN}", **claims)
    assert response.status == 200
    assert response.getheader("Content-Security-Policy").endswith("frame-ancestors 'none'")


def test_a_proxy_at_this_machines_own_address_must_give_a_known_host(serve):
    _, port = serve(trusted_proxy="127.0.0.1", hosts=("pi.example",))
    assert fetch(port, "/", Host="pi.example").status == 200
    assert fetch(port, "/", Host="site.example").status == 403


@pytest.mark.parametrize("proxy", ["", "proxy.example", "172.30.32.0/23", "*"])
def test_the_trusted_proxy_is_one_address(proxy):
    with pytest.raises(ValueError, match="trusted_proxy must be one IP address"):
        WebConfig(trusted_proxy=proxy)


def test_only_the_listed_routes_are_served(serve):
    _, port = serve()
    for path in ["/app.py", "/../config.py", "/api"]:
        assert fetch(port, path).status == 404
    assert fetch(port, "/", "POST").status == 405
    assert (fetch(port, "/", "HEAD").status, fetch(port, "/", "HEAD").text) == (200, "")


def test_hundreds_of_unfinished_requests_hold_up_no_other(serve):
    _, port = serve()
    with ExitStack() as stack:
        for _ in range(300):
            stack.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(b"GET / HT")
        assert fetch(port, "/").status == 200


def test_a_request_that_drips_in_is_timed_out(serve, monkeypatch):
    monkeypatch.setattr(channel, "_TIMEOUT_S", 0.2)
    with socket.create_connection(("127.0.0.1", serve()[1])) as client:
        client.sendall(b"GET / HTTP/1.1\r\nX: ")
        with pytest.raises(ConnectionError):
            wait_until(lambda: client.sendall(b"x"))


def test_a_busy_port_is_reported_and_taken_when_free():
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        port = squatter.getsockname()[1]
        with Outputs(Config(web=WebConfig(str(port)))) as outputs:
            assert "already in use" in wait_until(lambda: outputs.status()["web"]["error"])
            squatter.close()
            wait_until(lambda: outputs.status()["web"]["ok"])
            assert fetch(port, "/").status == 200


def test_a_second_gateway_moves_off_the_default_port(monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    with socket.create_server(("127.0.0.1", 0)) as first:
        monkeypatch.setattr(server, "DEFAULT_PORT", first.getsockname()[1])
        with Outputs(Config(web=WebConfig())):
            address = wait_until(lambda: re.search(r"http://127.0.0.1:(\d+)/", caplog.text))
            assert fetch(int(address[1]), "/").status == 200


def test_leaving_frees_the_port_and_ends_the_threads():
    port, before = free_port(), set(threading.enumerate())
    with Outputs(Config(web=WebConfig(str(port)))):
        wait_until(lambda: is_listening(port))
    assert not is_listening(port)
    wait_until(lambda: set(threading.enumerate()) <= before)


@pytest.mark.parametrize("path", ["/", "/page.css", "/page.js"])
def test_the_page_uses_nothing_from_outside(serve, path):
    response = fetch(serve()[1], path)
    assert response.status == 200
    assert "://" not in response.text
    assert "default-src 'self'" in response.getheader("Content-Security-Policy")


def test_a_missing_sample_does_not_break_the_page(serve):
    outputs, port = serve()
    item = update(1)
    item.reading.waveform.value[3] = float("nan")
    outputs.publish(item)
    wait_until(lambda: fetch_json(port, "/api/readings")["readings"])
    assert len(fetch_json(port, "/api/sensors")["sensors"][0]["waveform"]) == 9


def test_a_token_may_hold_any_punctuation(serve, monkeypatch):
    monkeypatch.setenv("WIBREATH_WEB_TOKEN", token := 'a=b,c="d"; e+f/0123456789==')
    _, port = serve()
    assert fetch(port, "/api/readings", Authorization=f"Bearer {token}").status == 200
    assert fetch(port, f"/?{urlencode({'token': token})}").status == 303
