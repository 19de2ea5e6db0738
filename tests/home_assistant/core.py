"""Home Assistant's core with MQTT, the recorder and the blueprint. Runs under its own Python.

Prints each change of state, and each notification, as a line of JSON. A line on standard input
makes it morning, and the end of the input stops it.
"""

import asyncio
import json
import sys

from homeassistant import auth, bootstrap, config_entries, core, loader
from homeassistant.helpers import recorder
from homeassistant.setup import async_setup_component

INPUTS = {
    "last_night": "sensor.bedroom_last_night",
    "occupancy": "binary_sensor.bedroom_occupancy",
}
CONFIG = {
    "http": {"server_host": "127.0.0.1"},
    "recorder": {"commit_interval": 1},
    "automation": [
        {"alias": "morning", "use_blueprint": {"path": "morning.yaml", "input": INPUTS}}
    ],
}


def tell(name, state, **attributes):
    print(json.dumps({"name": name, "state": state, **attributes}, default=str), flush=True)


@core.callback
def on_change(event):
    new = event.data["new_state"]
    tell(event.data["entity_id"], new and new.state, attributes=new and dict(new.attributes))


async def main(folder, port):
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, CONFIG)
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    recorder.async_initialize_recorder(hass)
    hass.bus.async_listen("state_changed", on_change)
    hass.services.async_register("notify", "notify", lambda c: tell("notify", c.data["message"]))
    for domain in ("homeassistant", "recorder", "automation", "mqtt"):
        assert await async_setup_component(hass, domain, CONFIG), domain
    await hass.config_entries.async_add(
        config_entries.ConfigEntry(
            domain="mqtt",
            title="broker",
            data={"broker": "127.0.0.1", "port": int(port), "protocol": "5"},
            options={},
            source="user",
            version=1,
            minor_version=2,
            unique_id=None,
            discovery_keys={},
            subentries_data=None,
        )
    )
    assert hass.config_entries.async_loaded_entries("mqtt")
    await hass.async_start()
    while await asyncio.to_thread(sys.stdin.readline):
        await hass.services.async_call("automation", "trigger", {"entity_id": "automation.morning"})
    await hass.async_stop()


asyncio.run(main(*sys.argv[1:]))
