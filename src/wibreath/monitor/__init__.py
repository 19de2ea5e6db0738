"""Packets in, readings out: for one link, or for the links of a room."""

from wibreath.monitor.link import Monitor, analyze

__all__ = ["Monitor", "analyze"]
