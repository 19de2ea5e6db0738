"""`setup --root`. tests/systemd runs what it writes."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

import live_rig
from gateway_support import NASTY_NAME, free_port, program
from wibreath import WibreathError
from wibreath.gateway import Config, MqttConfig
from wibreath.gateway.config_file import load_config
from wibreath.gateway.service import trials, unit
from wibreath.live import Sensor, discovery

UDP = "udp://127.0.0.1:5005"
TRANSMITTER = b"wibreath: role=transmitter uplink=uart channel=6 pair=2 settings=0000002a\r\n"
OLD_UNIT = "[Service]\nExecStart=/opt/w monitor --config /etc/wibreath/wibreath.toml --people 2\n"


@pytest.fixture
def etc(tmp_path):
    return tmp_path / "root" / "etc" / "wibreath"


@pytest.fixture
def setup(cli, etc, monkeypatch):
    monkeypatch.setattr(discovery.list_ports, "comports", list)
    return lambda *args, **stdin: cli("setup", "--root", etc.parents[1], *args, **stdin)


def unit_file(etc):
    return etc.parent / "systemd" / "system" / "wibreath.service"


def config(etc):
    return load_config(etc / "wibreath.toml")


def contents(etc):
    return {path: path.read_bytes() for path in etc.parents[1].rglob("*") if path.is_file()}


def by_hand(etc, **files):
    etc.mkdir(parents=True)
    for name, text in files.items():
        (etc / name.replace("_", ".")).write_text(text)


@contextmanager
def plugged_in(tmp_path, monkeypatch, *voices):
    boards = [live_rig.Board(tmp_path / f"ttyUSB{number}") for number in range(len(voices))]
    ports = [
        SimpleNamespace(device=b.address, vid=0x303A, manufacturer="", product="") for b in boards
    ]
    monkeypatch.setattr(discovery.list_ports, "comports", lambda: ports)
    for board, voice in zip(boards, voices, strict=True):
        board.send(voice)
    yield [board.address for board in boards]
    for board in boards:
        board.unplug()


def test_a_first_setup_writes_three_files_whatever_the_umask(setup, etc):
    umask = os.umask(0o077)
    try:
        result = setup("--source", UDP, "--yes")
    finally:
        os.umask(umask)
    assert result.exit_code == 0, result.output
    modes = {path.name: path.stat().st_mode & 0o777 for path in [etc, *contents(etc)]}
    assert modes == {
        "wibreath": 0o755,
        "wibreath.toml": 0o644,
        "web-token": 0o600,
        "wibreath.service": 0o644,
    }
    assert config(etc).sensors == (Sensor(UDP, "bedroom"),)
    assert config(etc).history.path == Path("/var/lib/wibreath/history.db")
    assert f":8750/?token={(etc / 'web-token').read_text()}" in result.output
    assert "█" in result.output and "timedatectl" in result.output
    assert f'ExecStart="{sys.executable}" ' in unit_file(etc).read_text()


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_unit(setup, etc):
    setup("--source", UDP, "--yes")
    command = ["systemd-analyze", "verify", unit_file(etc)]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0
    assert "wibreath.service" not in result.stderr


def test_the_questions_a_wrong_password_and_a_second_run(setup, etc, broker, tmp_path, monkeypatch):
    users, port, password = tmp_path / "users", free_port(), ' pä"ss$ '
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", users, "pi", password], check=True)
    broker.restart(f"listener {port} 127.0.0.1", f"password_file {users}")
    answers = [
        NASTY_NAME,
        "ftp://x",
        f"127.0.0.1:{port}",
        "pi",
        "wrong",
        "n",
        "",
        "",
        password,
        "n",
    ]
    with plugged_in(tmp_path, monkeypatch, live_rig.frames(2)[:5]) as (receiver,):
        result = setup(stdin="\n".join(answers) + "\n")
    assert result.exit_code == 0, result.output
    assert re.search("will not do.*refused the connection.*lets us in", result.output, re.DOTALL)
    assert config(etc).sensors == (Sensor(receiver, NASTY_NAME),)
    assert config(etc).mqtt == MqttConfig(f"mqtt://127.0.0.1:{port}", "pi")
    assert config(etc).web.address == ("127.0.0.1", 8750) and "█" not in result.output
    assert (etc / "mqtt-password").read_text() == f"{password}\n"
    assert (etc / "mqtt-password").stat().st_mode & 0o077 == 0

    before = contents(etc)
    for again in (setup("--yes"), setup(stdin="\n" * 4)):
        assert "lets us in" in again.output and "ss$" not in again.output
        assert contents(etc) == before
    setup("--yes", "--mqtt", "none")
    assert (config(etc).mqtt, (etc / "mqtt-password").read_text()) == (None, "\n")


def test_another_source_moves_the_sensor_and_another_name_adds_one(setup, etc):
    setup("--source", UDP, "--yes")
    assert "not there now" in setup("--source", "/dev/ttyUSB77", "--yes").output
    setup("--source", UDP, "--name", "study", "--yes")
    assert config(etc).sensors == (Sensor("/dev/ttyUSB77", "bedroom"), Sensor(UDP, "study"))
    assert "already the sensor 'study'" in setup("--source", UDP, "--name", "x", "--yes").output


def test_an_installation_made_by_hand_is_taken_over(setup, etc):
    text = (
        'name = "upstairs"  # Mine\n[sensors.cot]\nsource = "/dev/ttyUSB0"\nbaud = 115200\n'
        f'[mqtt]\nurl = "mqtt://127.0.0.1:{free_port()}"\n[history]\npath = "/srv/night 1/h.db"\n'
        '[web]\nlisten = "0.0.0.0:9000"\n'
    )
    secrets = (
        "# WIBREATH_MQTT_USERNAME=no\nWIBREATH_MQTT_USERNAME=pi\r\n"
        'WIBREATH_MQTT_PASSWORD="a \\"b\\" #c"\nWIBREATH_WEB_TOKEN=\'0123456789abcdef\'\n'
    )
    by_hand(etc, wibreath_toml=text, secrets_env=secrets)
    unit_file(etc).parent.mkdir(parents=True)
    unit_file(etc).write_text(OLD_UNIT)
    before = config(etc)

    result = setup("--yes")
    assert result.exit_code == 0, result.output
    assert "Connection refused" in result.output and "It also gave `--people 2`" in result.output
    assert config(etc) == replace(before, mqtt=replace(before.mqtt, username="pi"))
    assert "# Mine" in (etc / "wibreath.toml").read_text()
    assert (etc / "mqtt-password").read_text() == 'a "b" #c\n'
    assert (etc / "web-token").read_text() == "0123456789abcdef\n"
    assert (etc / "wibreath.service.old").read_text() == OLD_UNIT
    assert 'BindPaths="/srv/night 1"' in unit_file(etc).read_text()


@pytest.mark.parametrize(("mode", "stays"), [(0o644, True), (0o600, False)])
def test_a_token_of_ones_own_goes_on_working(setup, etc, mode, stays):
    by_hand(etc, wibreath_toml='[web]\ntoken_file = "mine"\n', mine="a token of my own+\n")
    (etc / "mine").chmod(mode)
    assert "?token=a+token+of+my+own%2B" in setup("--yes").output
    assert (etc / "web-token").read_text() == "a token of my own+\n"
    assert (bool(config(etc).web.token_file), config(etc).sensors) == (stays, ())


def test_a_file_of_dotted_keys_keeps_its_meaning(setup, etc):
    by_hand(etc, wibreath_toml='sensors.cot.source = "/dev/ttyUSB0"\nweb.hosts = ["pi"]\n')
    setup("--source", UDP, "--name", "study", "--yes")
    assert config(etc).sensors == (Sensor("/dev/ttyUSB0", "cot"), Sensor(UDP, "study"))
    assert config(etc).web.hosts == ("pi",)


def test_a_password_that_is_not_in_use_yet_is_not_lost(setup, etc):
    by_hand(etc, **{"wibreath.toml": "", "mqtt-password": "for later\n"})
    assert setup("--yes").exit_code == 0
    assert (etc / "mqtt-password").read_text() == "for later\n"


def test_removing_leaves_the_history_and_the_settings(setup, etc):
    setup("--source", UDP, "--yes")
    history = etc.parents[1] / "var" / "lib" / "wibreath" / "history.db"
    history.parent.mkdir(parents=True)
    history.write_text("nights")
    before = contents(etc)
    assert "history stays" in setup("--remove").output
    del before[unit_file(etc)]
    assert contents(etc) == before
    assert "no service" in setup("--remove").output


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ([], "plug one in"),
        (["--source", "udp://5005"], "expected udp://HOST:PORT"),
        (["--source", "tcp://127.0.0.1:1"], "expected a serial port"),
        (["--source", "-"], "expected a serial port"),
        (["--source", UDP, "--name", "a\nb"], "one line of text"),
        (["--source", UDP, "--mqtt", "mqtt://pi:secret@127.0.0.1"], "no credentials"),
        (["--source", UDP, "--web-listen", "a b"], "must be HOST, PORT or HOST:PORT"),
        (["--source", UDP, "--remove"], "takes no settings"),
    ],
)
def test_a_mistake_gets_advice_and_writes_nothing(setup, etc, arguments, advice):
    result = setup("--yes", *arguments)
    assert result.exit_code and advice in result.output
    assert contents(etc) == {}


def test_a_new_broker_that_is_away_a_broken_file_or_no_answer_changes_nothing(setup, etc):
    by_hand(etc, wibreath_toml=f'[sensors.cot]\nsource = "{UDP}"\n')
    before = contents(etc)
    assert "check its address" in setup("--yes", "--mqtt", f"127.0.0.1:{free_port()}").output
    assert setup(stdin="").exit_code == 1
    assert contents(etc) == before
    (etc / "wibreath.toml").write_text("[mqt]")
    assert "wibreath.toml: mqt is not a setting" in setup("--yes").output
    assert list(contents(etc).values()) == [b"[mqt]"]


def test_a_transmitter_is_no_receiver_and_two_receivers_need_a_choice(
    setup, etc, tmp_path, monkeypatch
):
    with plugged_in(tmp_path, monkeypatch, [TRANSMITTER]):
        assert "this is the transmitter" in setup("--yes").output
    frames = live_rig.frames(2)[:5]
    with plugged_in(tmp_path, monkeypatch, frames, frames):
        assert "choose one with --source" in setup("--yes").output
    with plugged_in(tmp_path, monkeypatch, frames, frames) as ports:
        setup(stdin="2\n\n\n\n")
    assert config(etc).sensors == (Sensor(ports[1], "bedroom"),)


def test_a_port_gets_the_name_that_will_last(tmp_path, monkeypatch):
    def link(name, port):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).symlink_to(tmp_path / port)

    monkeypatch.setattr(trials, "_SERIAL_LINKS", tmp_path)
    link("by-id/board", "tty0")
    link("by-path/socket-1", "tty0")
    assert trials.lasting_name(f"{tmp_path}/tty0") == f"{tmp_path}/by-id/board"
    link("by-path/socket-2", "tty1")  # Its twin, with the same serial number.
    assert trials.lasting_name(f"{tmp_path}/tty0") == f"{tmp_path}/by-path/socket-1"


def test_an_installation_in_a_home_folder_is_shown_to_the_service(monkeypatch):
    monkeypatch.setattr(sys, "prefix", "/home/pi/100% env")
    assert 'BindReadOnlyPaths="-/home/pi/100%% env"\n' in unit.unit_text(Config())


def test_an_installation_that_the_service_cannot_read_is_refused(tmp_path, monkeypatch):
    tmp_path.chmod(0o700)
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    with pytest.raises(WibreathError, match="sudo chmod -R o"):
        unit.check_readable(Config())


def test_without_root_the_whole_command_is_given(cli, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    assert f"run `sudo {sys.executable} -m wibreath" in cli("setup").output
