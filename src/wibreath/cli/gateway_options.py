"""The flags that choose a gateway's outputs."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from wibreath.cli.logs import logging_to_stderr
from wibreath.cli.options import PATH, option_group
from wibreath.errors import WibreathError
from wibreath.gateway.config import (
    LOG_LEVELS,
    Config,
    HistoryConfig,
    MqttConfig,
    SettingError,
    WebConfig,
)
from wibreath.gateway.config_file import load_config

_FLAG_OF_KEY = {"url": "--mqtt", "listen": "--web-listen", "name": "--gateway-name"}


def merged_config(
    config: Path | None,
    mqtt: str | None,
    db: Path | None,
    gateway_name: str | None,
    web: bool = False,
    web_listen: str | None = None,
    log_level: str | None = None,
) -> Config:
    """The file's settings, with those of the flags laid over them."""
    base = load_config(config) if config else Config()
    try:
        return replace(
            base,
            name=base.name if gateway_name is None else gateway_name,
            log_level=log_level or base.log_level,
            mqtt=_override(base.mqtt, MqttConfig, url=mqtt),
            history=_override(base.history, HistoryConfig, path=db),
            web=_override(base.web or (WebConfig() if web else None), WebConfig, listen=web_listen),
        )
    except SettingError as error:
        flag = _FLAG_OF_KEY.get(error.key, f"{config}: mqtt.{error.key}")
        raise WibreathError(f"{flag} {error.problem}") from error


def _override(section: Any, kind: type, **flag: Any) -> Any:
    """A flag turns its output on, and keeps the file's other settings for it."""
    if None in flag.values():
        return section
    return replace(section, **flag) if section else kind(**flag)


def _start_logging(**flags: Any) -> Config:
    config = merged_config(**flags)
    click.get_current_context().with_resource(logging_to_stderr(config.log_level))
    return config


gateway_options = option_group(
    "config",
    _start_logging,
    click.option("--config", type=PATH, metavar="FILE", help="Sensors and outputs, as TOML."),
    click.option("--mqtt", metavar="URL", help="Publish to mqtt://HOST:PORT or mqtts://HOST:PORT."),
    click.option("--db", type=PATH, metavar="FILE", help="Keep a history in this SQLite file."),
    click.option("--web", is_flag=True, help="Serve the live page on this machine."),
    click.option(
        "--web-listen",
        metavar="HOST:PORT",
        help="Serve the live page here. Beyond loopback, it needs WIBREATH_WEB_TOKEN.",
    ),
    click.option("--gateway-name", metavar="NAME", help="This gateway's name in MQTT topics."),
    click.option(
        "--log-level",
        type=click.Choice(LOG_LEVELS, case_sensitive=False),
        help="How much to log on stderr.  [default: info]",
    ),
)
