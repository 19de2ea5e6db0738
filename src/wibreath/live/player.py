"""Act as a sensor, on a pseudo-terminal or over UDP, so that no hardware is needed."""

import os
import select
import socket
import sys
import time
import tty
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress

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


class Player:
    """Sends timed packets. `address` is what to give to `wibreath monitor`."""

    address: str
    _stopped = False

    def play(self, packets: Iterable[tuple[float, bytes]], speed: float = 1.0) -> None:
        """A speed of 0 is as fast as possible."""
        start_s = None
        for t, data in packets:
            due_s = t / speed if speed else 0.0
            if start_s is None:
                self._wait_for_listener()
                start_s = time.monotonic() - due_s
            while not self._stopped and (early_s := start_s + due_s - time.monotonic()) > 0:
                time.sleep(min(early_s, _WAKE_S))
            if self._stopped:
                return
            self.send(data)

    def stop(self) -> None:
        self._stopped = True

    def send(self, data: bytes) -> None:
        raise NotImplementedError

    def _wait_for_listener(self) -> None:
        pass


class PtyPlayer(Player):
    def __init__(self) -> None:
        self._master, slave = os.openpty()
        tty.setraw(slave)
        self.address = os.ttyname(slave)
        os.close(slave)
        os.set_blocking(self._master, False)
        self._watch = select.poll()
        self._watch.register(self._master, select.POLLOUT)

    def send(self, data: bytes) -> None:
        """Like a board, it carries on when its listener has left."""
        while data and not self._stopped and self._has_listener():
            with suppress(BlockingIOError):
                data = data[os.write(self._master, data) :]

    def close(self) -> None:
        # Closing throws away what the listener has not read yet.
        if not self._stopped and self._has_listener():
            time.sleep(_LINGER_S)
        os.close(self._master)

    def _has_listener(self) -> bool:
        return not any(events & select.POLLHUP for _, events in self._watch.poll(_WAKE_S * 1000))

    def _wait_for_listener(self) -> None:
        while not self._stopped and not self._has_listener():
            time.sleep(_WAKE_S)


class UdpPlayer(Player):
    def __init__(self, address: str) -> None:
        self.address = f"udp://{address.removeprefix('udp://')}"
        family, self._destination = resolve(self.address)
        self._socket = socket.socket(family, socket.SOCK_DGRAM)

    def send(self, data: bytes) -> None:
        self._socket.sendto(data, self._destination)

    def close(self) -> None:
        self._socket.close()


def play(simulation: Simulation, udp: str | None = None, speed: float = 1.0) -> None:
    """Print the sensor's address, then play it until it ends or is interrupted."""
    Esp32(simulation.scene)  # Refuse a scene that no ESP32 could report, before promising a sensor.
    player = UdpPlayer(udp) if udp else PtyPlayer()
    with closing(player), Interruption(player.stop):
        print(player.address, flush=True)
        print(f"Playing a simulated sensor for: wibreath monitor {player.address}", file=sys.stderr)
        player.play(frames(simulation), speed)
