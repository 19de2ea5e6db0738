"""Writes firmware images and settings to ESP32 boards."""
