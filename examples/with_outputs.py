"""Hand your own readings to the gateway's outputs: here, ./history.db. The room is simulated."""

import time
from pathlib import Path

import wibreath
from wibreath.gateway import Config, HistoryConfig, Outputs, Update
from wibreath.sim import Person, Scene, simulate

capture = simulate(Scene(duration_s=45, people=[Person(rate_bpm=15)])).capture
first_packet_unix_s = time.time() - capture.duration_s

monitor = wibreath.Monitor(source="bedroom")
with Outputs(Config(history=HistoryConfig(Path("history.db")))) as outputs:
    for reading in monitor.push(capture.t, capture.csi):
        outputs.publish(Update(reading, first_packet_unix_s + reading.t))
        print(reading.to_json())
    for closing in monitor.finish():  # The review of the last minutes, for the night's figures.
        outputs.publish(Update(closing, first_packet_unix_s + closing.t))
