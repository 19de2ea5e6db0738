"""`wibreath forget`."""

from typing import Any

import click

from wibreath.cli.gateway_options import merged_config
from wibreath.cli.options import PATH
from wibreath.errors import WibreathError
from wibreath.gateway.forget import from_broker, from_history


@click.command("forget")
@click.argument("sensor")
@click.option("--config", type=PATH, metavar="FILE", help="The gateway's configuration.")
@click.option("--db", type=PATH, metavar="FILE", help="Delete its rows from this history.")
@click.option("--mqtt", metavar="URL", help="Clear its topics and entities on this broker.")
@click.option("--gateway-name", metavar="NAME", help="The gateway's name in MQTT topics.")
@click.option("--keep-history", is_flag=True, help="Leave its readings and nights where they are.")
@click.option("-y", "--yes", is_flag=True, help="Do not ask before deleting its history.")
def command(sensor: str, keep_history: bool, yes: bool, **flags: Any) -> None:
    """Remove a sensor from the history and from Home Assistant.

    A running gateway drops it too, and stops counting it in /health. Switch the sensor off first.
    """
    gateway = merged_config(**flags)
    if not (gateway.history or gateway.mqtt):
        raise WibreathError("say where to forget it: --config, --db or --mqtt")
    done = []
    if gateway.history:
        path = gateway.history.path

        def may_delete() -> bool:
            question = f"Delete all readings and nights of {sensor!r} from {path}?"
            return not keep_history and (yes or click.confirm(question, abort=True, err=True))

        if from_history(path, sensor, may_delete):
            done.append("the gateway" if keep_history else str(path))
    if gateway.mqtt and from_broker(gateway.mqtt, gateway.name, sensor):
        done.append(gateway.mqtt.url)
    if not done:
        raise WibreathError(f"no sensor named {sensor!r} was found; `nights` lists the names")
    click.echo(f"Removed {sensor} from {' and '.join(done)}.")
    if sensor in gateway.sensor_names:
        click.echo(
            f"Remove it from {flags['config']} too, or it returns at the next start.", err=True
        )
