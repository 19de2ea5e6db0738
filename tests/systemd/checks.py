"""One installation's life, in order. It changes the system, so only run.sh runs it."""

import json
import os
import re
import socket
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import urlopen

import pytest

import live_rig

PORT = Path("/dev/ttyUSB0")
ETC, UNIT = Path("/etc/wibreath"), Path("/etc/systemd/system/wibreath.service")
HISTORY = Path("/var/lib/wibreath/history.db")
PAGE = "http://127.0.0.1:8750"
BY_HAND = """[Service]
ExecStart=/usr/bin/sleep 1000
EnvironmentFile=-/etc/wibreath/secrets.env
[Install]
WantedBy=multi-user.target
"""


def run(*command, typed=""):
    result = subprocess.run(
        command, input=typed, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, cwd="/"
    )
    return result.returncode, result.stdout.strip()


def setup(*arguments, typed=""):
    program = Path(sys.executable).with_name("wibreath")
    status, output = run("sudo", program, "setup", *arguments, typed=typed)
    print(output)
    return status, output


def service(name):
    return run("systemctl", "show", "--value", "-p", name, "wibreath")[1]


def readings(history=HISTORY):
    with closing(sqlite3.connect(f"file:{history}?mode=ro", uri=True)) as connection:
        return connection.execute("SELECT count(*) FROM readings").fetchone()[0]


def page(path):
    with urlopen(f"{PAGE}{path}?token={(ETC / 'web-token').read_text().strip()}") as answer:
        return json.load(answer)


@pytest.fixture(scope="module", autouse=True)
def receiver():
    """A pseudo-terminal with a USB port's owner and mode, which plays a sleeper in real time."""
    assert Path("/run/host/container-manager").exists(), "run this with run.sh"
    board, frames = live_rig.Board(PORT), live_rig.timed_frames(900)
    run("chown", "root:dialout", PORT)
    PORT.chmod(0o660)
    os.set_blocking(board.master, False)

    def play():
        start_s = time.monotonic()
        for t, frame in frames:
            time.sleep(max(0, start_s + t - time.monotonic()))
            with suppress(BlockingIOError):  # Nobody is listening.
                os.write(board.master, frame)

    threading.Thread(target=play, daemon=True).start()


def test_a_port_that_is_taken_stops_it_before_anything_is_written():
    with socket.create_server(("127.0.0.1", 8750)):
        status, output = setup("--yes", "--source", PORT)
    assert status == 1 and "stop any `wibreath monitor`" in output
    assert not ETC.exists()


def test_from_the_questions_to_a_rate_on_the_page_and_the_broker():
    run("mosquitto_passwd", "-c", "-b", "/etc/mosquitto/users", "pi", "open sesame")
    run("chown", "mosquitto", "/etc/mosquitto/users")
    Path("/etc/mosquitto/conf.d/users.conf").write_text(
        "listener 1883 127.0.0.1\npassword_file /etc/mosquitto/users\n"
    )
    run("systemctl", "restart", "mosquitto")
    answers = ["cot", "127.0.0.1", "pi", "open sesame", "y", "Mars/Olympus", "Europe/Berlin"]
    status, output = setup("--source", PORT, typed="\n".join(answers) + "\n")
    assert status == 0 and "cot is heard" in output
    assert re.search(r"token=(\w+)", output)[1] == (ETC / "web-token").read_text().strip()
    assert Path("/etc/localtime").resolve().name == "Berlin"
    assert (service("ActiveState"), service("UnitFileState")) == ("active", "enabled")
    assert Path("/proc", service("MainPID")).stat().st_uid != 0
    with pytest.raises(HTTPError, match="401"):
        urlopen(f"{PAGE}/api/readings")
    rate_bpm = live_rig.wait_for(lambda: page("/api/readings")["readings"][0]["rate_bpm"])
    assert rate_bpm == pytest.approx(15, abs=1.5)
    assert page("/health")["outputs"].keys() == {"history", "mqtt", "web"}


def test_it_comes_back_after_a_kill():
    first = service("MainPID")
    run("systemctl", "kill", "--signal=KILL", "wibreath")
    live_rig.wait_for(lambda: service("MainPID") not in ("0", first))
    live_rig.wait_for(lambda: service("ActiveState") == "active")


def test_a_second_run_keeps_the_settings_and_the_history():
    before, stored = {path: path.read_bytes() for path in ETC.iterdir()}, readings()
    assert setup("--yes")[0] == 0
    assert {path: path.read_bytes() for path in ETC.iterdir()} == before
    live_rig.wait_for(lambda: readings() > stored > 0)


def test_a_silent_sensor_gets_the_services_advice():
    status, output = setup("--yes", "--source", "udp://127.0.0.1:5005")
    assert status == 1 and "no reading from cot" in output
    assert "check the address and port set on the board" in output


def test_a_service_that_cannot_start_gets_its_log():
    with socket.socket(type=socket.SOCK_DGRAM) as squatter:
        squatter.bind(("127.0.0.1", 5006))
        status, output = setup("--yes", "--source", "udp://127.0.0.1:5006")
    assert status == 1 and "did not start" in output and "the port is in use" in output


def test_removing_leaves_the_history():
    assert setup("--remove")[0] == 0
    assert (service("LoadState"), service("MainPID")) == ("not-found", "0")
    assert not list(UNIT.parent.glob("*/wibreath.service"))
    assert readings() > 0


def test_an_installation_made_by_hand_is_taken_over_with_its_history():
    history = Path("/home/pi/nights/old.db")
    history.parent.mkdir()
    history.write_bytes(Path("/project/tests/released/history-v1.db").read_bytes())
    stored = readings(history)
    run("chown", "-R", "pi:", history.parent)
    for secret in ("web-token", "mqtt-password"):
        (ETC / secret).unlink()
    (ETC / "wibreath.toml").write_text(
        f'[sensors.bedroom]\nsource = "{PORT}"\n[mqtt]\nurl = "mqtt://127.0.0.1"\n'
        f'[history]\npath = "{history}"\nretention_days = 0\n'
    )
    (ETC / "secrets.env").write_text(
        "WIBREATH_MQTT_USERNAME=pi\nWIBREATH_MQTT_PASSWORD=open sesame"
    )
    UNIT.write_text(BY_HAND)
    run("systemctl", "enable", "--now", "wibreath")

    status, output = setup("--yes")
    assert status == 0 and "bedroom is heard" in output
    live_rig.wait_for(lambda: readings(history) > stored)
    assert page("/health")["outputs"]["mqtt"]["ok"]
