from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from wibreath import WibreathError
from wibreath.cli.gateway_options import gateway_options
from wibreath.gateway import Config, HistoryConfig, MqttConfig, RoomConfig, WebConfig
from wibreath.gateway.config_file import load_config
from wibreath.live.sensor import Sensor

DEPLOY = Path(__file__).resolve().parents[2] / "deploy"
BROKER = "[mqtt]\nurl = 'mqtt://127.0.0.1:1'\n"
ROOM = "sensors.a.source = 'a'\nsensors.b.source = 'b'\n[[room]]\n"


@pytest.fixture
def toml(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "gateway.toml").write_text(text, encoding=encoding)
        return tmp_path / "gateway.toml"

    return write


def parse_flags(*args):
    @click.command()
    @click.argument("sources", nargs=-1)
    @gateway_options
    def command(sources, config):
        return sources, config

    arguments = [str(arg) for arg in args]
    result = CliRunner().invoke(command, arguments, standalone_mode=False, catch_exceptions=False)
    return result.return_value


def test_the_sample_file_is_valid_with_every_line_on(toml):
    text = (DEPLOY / "wibreath.toml").read_text().partition("\n")[2].replace("\n# ", "\n")
    config = load_config(toml(text))
    assert config.sensors == (
        Sensor("/dev/ttyUSB0", "bedroom"),
        Sensor("udp://0.0.0.0:5005", "study", allow=("192.168.1.40",)),
    )
    assert config.rooms == (RoomConfig("suite", ("bedroom", "study")),)
    assert config.mqtt.address == ("homeassistant.local", 1883)
    assert config.history == HistoryConfig(Path("/var/lib/wibreath/history.db"), 30)
    assert config.web.address == ("127.0.0.1", 8750)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[mqt]", "mqt is not a setting; did you mean mqtt?"),
        ("[mqtt]", "mqtt.url is missing"),
        ("mqtt = 'x'", "mqtt must be a table, not 'x'"),
        ("[mqtt]\nurl = 'http://127.0.0.1'", "mqtt.url must be mqtt://HOST"),
        ("[mqtt]\nurl = 'mqtt://127.0.0.1:99999'", "mqtt.url must be mqtt://HOST"),
        (BROKER + "password = 'x'", "mqtt.password does not belong in this file"),
        (BROKER + "ca_file = 'ca.pem'", "mqtt.ca_file needs an mqtts:// url"),
        (BROKER + "topic_prefix = 'a/#'", "mqtt.topic_prefix must be a topic without wildcards"),
        (BROKER + "backlog = true", "mqtt.backlog must be a whole number, not True"),
        (BROKER + "state_every_s = -1", "mqtt.state_every_s must be 0 to 3600"),
        (BROKER + "state_every_s = nan", "mqtt.state_every_s must be a number, not nan"),
        ("[history]\npath = ''", "history.path must not be empty"),
        ("[history]\npath = 'a'\nretention_days = -1", "history.retention_days must be 0 or"),
        ("[history]\npath = '~no-such-user/a'", "history.path starts in an unknown home folder"),
        ('[history]\npath = "a\\u0000"', "history.path must not hold a NUL"),
        ("[web]\nlisten = 'a:b'", "web.listen must be HOST, PORT or HOST:PORT"),
        ("[[sensors]]\nsource = 'a'", "sensors must be a table, not a list"),
        ("[sensors.bed]\nbaud = 9600", "sensors.bed.source is missing"),
        ("[sensors.bed]\nsource = 'a'\nbaud = 0", "sensors.bed.baud must be positive"),
        ("[sensors.bed]\nsource = 'a'\nallow = 'b'", "sensors.bed.allow must be a list"),
        ("[sensors.bed]\nsource = 'a'\nallow = ['b']", "sensors.bed.allow must list IP addresses"),
        ("[monitor]\nhop = 2", "monitor.hop is not a setting; did you mean monitor.hop_s?"),
        ("[monitor]\nmethod = 'magic'", "monitor.method is wrong: unknown method"),
        ("[monitor]\nhop_s = -1\nmethod = 'auto'", "monitor.hop_s is wrong"),
        ("[monitor]\npeople = 'two'", "monitor.people must be a whole number"),
        ("[room]\nname = 'bed'", "room must be written [[room]]"),
        (ROOM + "sensors = ['a']", "room.name is missing"),
        (ROOM + "name = 'a'\nsensors = ['b']", "room.name 'a' is that of a sensor"),
        (ROOM + "name = 'bed'\nsensors = 'a'", "room.sensors must be a list"),
        (ROOM + "name = 'bed'\nsensors = []", "room.sensors of 'bed' must name at least one"),
        (ROOM + "name = 'bed'\nsensors = ['c']", "room.sensors of 'bed' names 'c', which is no"),
        (ROOM + "name = 'bed'\nsensors = ['a', 'a']", "room.sensors names 'a' twice"),
        ("log_level = 'loud'", "log_level must be one of"),
        ("\nname = ", "not valid TOML"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_key(toml, text, message):
    path = toml(text)
    with pytest.raises(WibreathError) as error:
        load_config(path)
    assert str(error.value).startswith(f"{path}: {message}")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read(toml, encoding):
    assert load_config(toml("name = 'Küche'\r\n", encoding)).name == "Küche"


def test_a_legacy_code_page_is_refused_with_its_line(toml):
    with pytest.raises(WibreathError, match="line 2 is not UTF-8"):
        load_config(toml("\nname = 'Küche'", "cp1252"))


def test_relative_paths_start_from_the_file(toml, tmp_path):
    (tmp_path / "night.npz").touch()
    config = load_config(toml("[history]\npath = 'a.db'\n[sensors.bed]\nsource = 'night.npz'"))
    assert config.history.path == tmp_path / "a.db"
    assert config.sensors[0].source == str(tmp_path / "night.npz")


def test_a_port_may_be_a_link_beside_the_file_even_while_unplugged(toml, tmp_path):
    (tmp_path / "tty").symlink_to("absent")
    (sensor,) = load_config(toml("sensors.bed.source = 'tty'")).sensors
    assert sensor.source == str(tmp_path / "tty")


def test_people_goes_to_the_monitor(toml):
    assert load_config(toml("monitor.people = 2")).settings == {"people": 2}


def test_no_flag_means_no_output():
    assert parse_flags() == ((), Config())


def test_web_is_a_bare_flag_even_before_a_source():
    assert parse_flags("--web", "night.csv") == (("night.csv",), Config(web=WebConfig("127.0.0.1")))


def test_flags_win_and_keep_the_rest_of_the_file(toml):
    path = toml(BROKER + "backlog = 7\n[history]\npath = 'a.db'\nretention_days = 2\n[web]")
    flags = ["--mqtt", "mqtt://127.0.0.1:2", "--db", "b.db", "--web-listen", "9"]
    _, config = parse_flags("--config", path, *flags)
    assert config.mqtt == MqttConfig("mqtt://127.0.0.1:2", backlog=7)
    assert config.history == HistoryConfig(Path("b.db"), 2)
    assert config.web.address == ("127.0.0.1", 9)


def test_a_password_in_the_url_is_refused_and_not_repeated():
    with pytest.raises(WibreathError, match="--mqtt must hold no credentials") as error:
        parse_flags("--mqtt", "mqtt://me:hunter2@127.0.0.1:1")
    assert "hunter2" not in str(error.value)


def test_the_files_options_go_with_the_files_method():
    config = Config(settings={"method": "rosense", "hop_s": 2, "options": {"a": 1, "b": 1}})
    assert config.with_settings({"options": {"b": 2}}).settings["options"] == {"a": 1, "b": 2}
    assert config.with_settings({"method": "auto"}).settings == {"method": "auto", "hop_s": 2}


@pytest.mark.parametrize(
    "web", [WebConfig("0.0.0.0"), WebConfig("[::]:80"), WebConfig(hosts=("proxy.example",))]
)
def test_a_page_beyond_this_machine_needs_a_good_token(web, monkeypatch):
    with pytest.raises(WibreathError, match="needs a token"):
        web.token()
    monkeypatch.setenv("WIBREATH_WEB_TOKEN", "short")
    with pytest.raises(WibreathError, match="at least 16 characters"):
        web.token()


def test_secrets_come_from_systemds_credentials_and_may_be_empty(tmp_path, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    (tmp_path / "mqtt-password").write_text("open sesame\n")
    (tmp_path / "web-token").write_text("\n")
    assert MqttConfig("mqtt://127.0.0.1", "me").credentials() == ("me", "open sesame")
    assert WebConfig().token() is None
    (tmp_path / "web-token").write_text("0123456789abcdef\n")
    assert WebConfig("0.0.0.0").token() == "0123456789abcdef"
