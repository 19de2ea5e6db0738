# assemble.sh adds the version.
name: wibreath
slug: wibreath
description: A sleeper's breathing from two ESP32 boards. Not a medical device.
arch: [aarch64, amd64]
timeout: 20
uart: true
services: ["mqtt:want"]
ingress: true
ingress_port: 8750
panel_icon: mdi:lungs
panel_title: Breathing
ports:
  5005/udp: null
options:
  name: bedroom
  people: 1
schema:
  port: device(subsystem=tty)?
  name: str(1,)
  people: int(1,2)
