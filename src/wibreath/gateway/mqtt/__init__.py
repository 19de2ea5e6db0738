"""MQTT, and Home Assistant by way of it."""
