"""Start the gateway with the add-on's options, and with the broker that the Supervisor knows."""

import json
import os
import sys
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import tomlkit

SUPERVISOR_URL = "http://supervisor"
SUPERVISOR_ADDRESS = "172.30.32.2"
DATA = Path("/data")


def find_broker(supervisor_url: str, token: str) -> dict[str, Any] | None:
    request = Request(f"{supervisor_url}/services/mqtt", None, {"Authorization": f"Bearer {token}"})
    try:
        with urlopen(request, timeout=30) as answer:
            return json.load(answer)["data"]
    except OSError as error:
        if isinstance(error, HTTPError) and error.code == 400:
            advice = "install the Mosquitto add-on, and restart this one"
        else:
            advice = f"the Supervisor did not tell ({error}); restart this add-on"
        # The night is still measured and kept.
        print(f"No broker, so no entities: {advice}.", file=sys.stderr, flush=True)
        return None


def settings(options: dict[str, Any], broker: dict[str, Any] | None) -> dict[str, Any]:
    config = {
        # The default name comes from the container's identity, which an update changes.
        "name": "home-assistant",
        "sensors": {options["name"]: {"source": options.get("port") or "udp://0.0.0.0:5005"}},
        "monitor": {"people": options["people"]},
        "history": {"path": str(DATA / "history.db")},
        "web": {"listen": "0.0.0.0:8750", "trusted_proxy": SUPERVISOR_ADDRESS},
    }
    if broker:
        scheme = "mqtts" if broker.get("ssl") else "mqtt"
        config["mqtt"] = {"url": f"{scheme}://{broker['host']}:{broker['port']}"}
    return config


def main() -> None:
    options = json.loads((DATA / "options.json").read_bytes())
    broker = find_broker(SUPERVISOR_URL, os.environ.pop("SUPERVISOR_TOKEN", ""))
    for key in ("username", "password"):
        os.environ[f"WIBREATH_MQTT_{key.upper()}"] = (broker or {}).get(key, "")
    config = DATA / "wibreath.toml"
    config.write_text(tomlkit.dumps(settings(options, broker)), encoding="utf-8")
    # Readings are health data, and one a second would fill the add-on's log.
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    os.execvp("wibreath", ["wibreath", "monitor", "--config", str(config)])


if __name__ == "__main__":
    main()
