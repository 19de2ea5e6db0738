"""What a tag publishes: the release's files, and the add-on."""

import json
import runpy
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
import tomlkit
import yaml

import flash_rig
from wibreath.flash.image import CHIPS
from wibreath.flash.release import open_images
from wibreath.gateway.config_file import parse_config
from wibreath.live import Sensor

ROOT = Path(__file__).resolve().parents[1]
ADD_ON = ROOT / "deploy" / "home-assistant"
RUN = runpy.run_path(str(ADD_ON / "run.py"))
URL = "https://code.example/someone/wibreath/releases/download/v1.2"
PI_WHEEL = "wibreath-1.2-cp313-cp313-manylinux_2_28_aarch64.whl"
BROKER = {"host": "core-mosquitto", "port": 1883, "ssl": False, "username": "a", "password": "b"}


def test_a_release_has_checksums_for_flash_and_notes_with_its_own_addresses(tmp_path):
    command = [ROOT / "tools" / "release_files.sh", tmp_path, URL, "registry.example/wibreath:1.2"]
    (tmp_path / "wibreath-esp32c3.bin").write_bytes(flash_rig.image("esp32c3"))
    (tmp_path / "wibreath-1.2.tar.gz").touch()
    assert subprocess.run(command, capture_output=True).returncode, "there are no wheels"

    (tmp_path / PI_WHEEL).touch()
    notes = subprocess.check_output(command, text=True)
    assert f"'wibreath[pi] @ {URL}/{PI_WHEEL}'" in notes
    assert "`https://code.example/someone/wibreath#home-assistant`" in notes
    assert len((tmp_path / "SHA256SUMS").read_text().splitlines()) == 3
    assert open_images(str(tmp_path))(CHIPS[2]).chip == CHIPS[2]


def gateway_config(options, broker):
    return parse_config(tomlkit.dumps(RUN["settings"](options, broker)), Path("/data"), "add-on")


def test_the_add_on_is_assembled_on_the_releases_container_and_agrees_with_itself(tmp_path):
    subprocess.run([ADD_ON / "assemble.sh", "registry.example/w", "1.10", tmp_path], check=True)
    assert "BASE=registry.example/w:1.10\n" in (tmp_path / "wibreath" / "Dockerfile").read_text()
    manifest, words = (
        yaml.safe_load((tmp_path / "wibreath" / name).read_text())
        for name in ("config.yaml", "translations/en.yaml")
    )
    assert manifest["version"] == "1.10"
    assert words["configuration"].keys() == manifest["schema"].keys()
    config = gateway_config(manifest["options"], None)
    assert config.web.address[1] == manifest["ingress_port"]
    assert list(manifest["ports"]) == [f"{config.sensors[0].source.rpartition(':')[2]}/udp"]
    assert (config.mqtt, config.web.trusted_proxy) == (None, "172.30.32.2")


def test_the_add_ons_options_stay_text():
    name, port = 'Kü"che".x\n[web]', "/dev/serial/by-id/usb-1a86"
    config = gateway_config({"name": name, "port": port, "people": 2}, BROKER | {"ssl": True})
    assert (config.sensors, config.settings) == ((Sensor(port, name),), {"people": 2})
    assert config.mqtt.url == "mqtts://core-mosquitto:1883"


@pytest.mark.parametrize(
    ("status", "broker", "advice"),
    [(200, BROKER, ""), (400, None, "install the Mosquitto"), (500, None, "did not tell")],
)
def test_the_broker_comes_from_the_supervisor(capsys, status, broker, advice):
    asked = []

    class Supervisor(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append((self.path, self.headers["Authorization"]))
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps({"result": "ok", "data": BROKER}).encode())

    with HTTPServer(("127.0.0.1", 0), Supervisor) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        assert RUN["find_broker"](f"http://127.0.0.1:{server.server_port}", "token") == broker
    assert asked == [("/services/mqtt", "Bearer token")]
    assert advice in capsys.readouterr().err
