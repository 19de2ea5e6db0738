"""The gateway as a systemd service: its files, its unit, and starting it."""
