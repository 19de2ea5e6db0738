"""Where readings go: MQTT, the history database and the live page."""

from wibreath.gateway.config import Config, HistoryConfig, MqttConfig, RoomConfig, WebConfig
from wibreath.gateway.outputs import Outputs
from wibreath.update import LinkHealth, Update

__all__ = [
    "Config",
    "HistoryConfig",
    "LinkHealth",
    "MqttConfig",
    "Outputs",
    "RoomConfig",
    "Update",
    "WebConfig",
]
