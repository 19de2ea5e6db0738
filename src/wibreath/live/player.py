"""Act as a sensor, on a pseudo-terminal or over UDP, so that no hardware is needed."""

import os
import select
import socket
import sys
import time
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from wibreath.io.esp32 import wire
from wibreath.live.signals import Interruption
from wibreath.live.udp import resolve
from wibreath.sim.esp32 import MAC, RSSI_DBM, Esp32, timestamps_us
from wibreath.sim.simulation import Simulation

_CHIP = 1
_NOISE_DBM = -96
_WAKE_S = 0.05
_LINGER_S = 0.5


def frames(simulation: Simulation) -> Iterator[tuple[float, bytes]]:
    """What our firmware would send in a simulated room, and when. Each seed is another node."""
    scene, chip = simulation.scene, Esp32(simulation.scene)
    node = b"\x02\x00" + (scene.seed % 2**32).to_bytes(4, "big")
    sender = bytes.fromhex(MAC.replace(":", ""))
    secondary, phy, flags = (2, 1, wire.Flag.WIDE) if chip.wide else (0, 0, 0)
    radio = (0, RSSI_DBM, _NOISE_DBM, 0, 0, _CHIP, chip.channel, secondary, phy, flags)
    rate_hz = min(round(scene.packet_rate_hz), 0xFFFF)
    heard = reported_s = 0
    for piece in simulation.pieces():
        stamps = timestamps_us(piece.t).tolist()
        for t, stamp, values in zip(piece.t.tolist(), stamps, chip.buffers(piece.csi), strict=True):
            if int(t) > reported_s:
                reported_s = int(t)
                status = wire.StatusFrame(node, int(t), heard, 0, rate_hz, _CHIP, chip.channel, 0)
                yield t, wire.encode(status)
            sequence = int(t * scene.packet_rate_hz + 1e-6)
            frame = wire.CsiFrame(node, sender, sequence, stamp, *radio, values.tobytes())
            yield t, wire.encode(frame)
            heard += 1


def play(simulation: Simulation, udp: str | None = None, speed: float = 1.0) -> None:
    """Print the sensor's address, then play it until it ends or is interrupted.

    A speed of 0 is as fast as possible.
    """
    Esp32(simulation.scene)  # Refuse a scene that no ESP32 could report, before promising a sensor.
    with Interruption() as stop, _over_udp(udp) if udp else _on_terminal(stop) as send:
        start_s = None
        for t, data in frames(simulation):
            due_s = t / speed if speed else 0.0
            start_s = start_s or time.monotonic() - due_s
            while not stop.happened and (early_s := start_s + due_s - time.monotonic()) > 0:
                time.sleep(min(early_s, _WAKE_S))
            if stop.happened:
                return
            send(data)


@contextmanager
def _over_udp(address: str) -> Iterator[Callable[[bytes], object]]:
    family, destination = resolve(url := f"udp://{address.removeprefix('udp://')}")
    with socket.socket(family, socket.SOCK_DGRAM) as sender:
        _announce(url)
        yield lambda data: sender.sendto(data, destination)


@contextmanager
def _on_terminal(stop: Interruption) -> Iterator[Callable[[bytes], object]]:
    """Waits for a listener. Like a board, it then carries on when that has left."""
    master, slave = os.openpty()
    tty.setraw(slave)
    address, watch = os.ttyname(slave), select.poll()
    os.close(slave)
    os.set_blocking(master, False)
    watch.register(master, select.POLLOUT)

    def has_listener() -> bool:
        return not any(events & select.POLLHUP for _, events in watch.poll(_WAKE_S * 1000))

    def send(data: bytes) -> None:
        while data and not stop.happened and has_listener():
            with suppress(BlockingIOError):
                data = data[os.write(master, data) :]

    with os.fdopen(master, "wb"):
        _announce(address)
        while not (stop.happened or has_listener()):
            time.sleep(_WAKE_S)
        yield send
        if not stop.happened and has_listener():  # Closing throws away what it has not read yet.
            time.sleep(_LINGER_S)


def _announce(address: str) -> None:
    print(address, flush=True)
    print(f"Playing a simulated sensor for: wibreath monitor {address}", file=sys.stderr)
