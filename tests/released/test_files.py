"""The released recording, configurations and models. README.md says what they hold."""

import json
from pathlib import Path

import numpy as np
import pytest

import wibreath
from wibreath.gateway import Config, HistoryConfig, MqttConfig, RoomConfig, WebConfig
from wibreath.gateway.config_file import load_config
from wibreath.live import Sensor

HERE = Path(__file__).parent
RECORDING = HERE / "recording-v1.wbr"


def test_the_recording_reads_whole():
    capture = wibreath.read(RECORDING)
    assert (capture.csi.shape, capture.breaks, capture.rejected) == ((1710, 1, 52), (), {})
    assert capture.duration_s == pytest.approx(70, abs=0.1)
    assert capture.source == "node-000001/1a:00:00:00:00:00"


@pytest.mark.parametrize("model", [None, "rules", "state-model-v1.onnx", "state-model-72.onnx"])
@pytest.mark.parametrize("command", [["analyze"], ["monitor", "--speed", 0]], ids=lambda c: c[0])
def test_every_model_finds_the_recordings_rate_and_its_pause(cli, monkeypatch, command, model):
    if model and model.endswith(".onnx"):
        pytest.importorskip("onnxruntime")
    monkeypatch.chdir(HERE)
    result = cli(*command, RECORDING, "--json", *(["--model", model] if model else []))
    readings = [json.loads(line) for line in result.stdout.splitlines()]
    states = {reading["t"]: reading["state"] for reading in readings}
    rates_bpm = [reading["rate_bpm"] for reading in readings if reading["rate_bpm"]]
    (pause,) = (each for r in readings for each in r["details"].get("ended_pauses", []))
    assert (states[35], states[55]) == ("breathing", "apnea")
    assert np.median(rates_bpm) == pytest.approx(15, abs=0.5)
    start_s = pause["start_s"]
    assert (start_s, start_s + pause["duration_s"]) == pytest.approx((38, 60), abs=2)


def test_every_key_keeps_its_meaning():
    assert load_config(HERE / "every-key.toml") == Config(
        name="upstairs",
        log_level="warning",
        sensors=(
            Sensor("/dev/ttyUSB0", "bedroom", link="1a:00:00:00:00:00", baud=921600),
            Sensor(
                "udp://127.0.0.1:21402",
                "Küche 2",
                link="node-000002",
                allow=("127.0.0.1", "127.0.1.0/24"),
            ),
        ),
        settings={
            "method": "antenna-ga",
            "window_s": 30,
            "hop_s": 2,
            "gate": True,
            "min_bpm": 8,
            "max_bpm": 36,
            "model": "rules",
            "options": {"seed": 1},
        },
        mqtt=MqttConfig(
            "mqtts://127.0.0.1:21883",
            username="wibreath",
            password_file=HERE / "mqtt-password",
            ca_file=HERE / "ca.pem",
            cert_file=HERE / "client.pem",
            key_file=HERE / "client.key",
            topic_prefix="home/wibreath",
            discovery=True,
            discovery_prefix="homeassistant",
            backlog=600,
        ),
        history=HistoryConfig(HERE / "history-v1.db", retention_days=0),
        web=WebConfig("127.0.0.1:21750", HERE / "web-token", ("breath.example",)),
    )


def test_the_keys_of_rooms_keep_their_meaning():
    assert load_config(HERE / "rooms.toml") == Config(
        sensors=(Sensor("udp://127.0.0.1:21403", "left"), Sensor("udp://127.0.0.1:21404", "right")),
        rooms=(RoomConfig("suite", ("left", "right")),),
        settings={"people": 2},
        mqtt=MqttConfig("mqtt://127.0.0.1:21883", state_every_s=30),
    )
