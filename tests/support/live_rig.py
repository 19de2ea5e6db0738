"""Sensors for the tests to play, and listeners to catch what they say."""

import functools
import itertools
import json
import os
import signal
import socket
import struct
import subprocess
import sys
import threading
import time
import tty
from array import array

import wibreath
from simulated_rooms import plain_sleeper
from wibreath.io.esp32 import wire
from wibreath.io.esp32.peers import Chunk, Chunks
from wibreath.live import Hub, player
from wibreath.sim.esp32 import log_rows
from wibreath.vitals.spans import is_closing

PATIENCE_S = 60


@functools.cache
def room(seconds=40, rate_bpm=15, seed=0, packet_rate_hz=50):
    return plain_sleeper(seconds, rate_bpm, seed, packet_rate_hz)


def rows(*args, **kwargs):
    """The room as esp-csi prints it."""
    return [line.encode() for _, lines in log_rows(room(*args, **kwargs)) for line in lines]


def timed_frames(*args, **kwargs):
    return list(player.frames(room(*args, **kwargs)))


def frames(*args, **kwargs):
    return [data for _, data in timed_frames(*args, **kwargs)]


def csi_frames(*args, **kwargs):
    """(time, parsed frame), for making other formats of."""
    scanner = wire.FrameScanner({})
    parsed = [(t, scanner.feed(data)[0]) for t, data in timed_frames(*args, **kwargs)]
    return [(t, frame) for t, frame in parsed if isinstance(frame, wire.CsiFrame)]


def ruview(frame, node=1):
    slots = len(frame.values) // 2
    header = struct.pack(
        "<IBBHIIbbH", 0xC5110001, node, 1, slots, 2437, frame.sequence, -61, -92, 0
    )
    return header + frame.values


def espectre(frame, header_bytes=7):
    number, slots = frame.sequence % 256, len(frame.values) // 2
    header = {
        7: struct.pack("<BBBH", 3, 1, number, slots),
        6: struct.pack("<BBH", 3, number, slots),
        4: struct.pack("<BB", slots, number),
    }
    return b"SC" + header[header_bytes] + frame.values


def chunks(timed, peer="", start_s=100.0):
    return [Chunk("test", peer, start_s + t, 1.7e9 + start_s + t, data) for t, data in timed]


def packed(chunks):
    """As a source gives them."""
    datas, clock_s = [own.data for own in chunks], array("d", (own.clock_s for own in chunks))
    edges = array("q", itertools.accumulate(map(len, datas), initial=0))
    return Chunks("test", 1.7e9, [own.peer for own in chunks], clock_s, edges, b"".join(datas))


def analyzed(folder, packets):
    """The readings that `analyze` gives for a file of these packets."""
    path = folder / "reference.log"
    path.write_bytes(b"".join(packets))
    return [reading.to_dict() for reading in wibreath.analyze(wibreath.read(path))]


def unnamed(readings):
    return [{**reading, "source": None} for reading in readings]


def wait_for(condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "gave up waiting"
        time.sleep(0.02)
    return result


class Board:
    """A pseudo-terminal behind a symbolic link, as udev would make, so that it can be replugged."""

    def __init__(self, link):
        self.link, self.address = link, str(link)
        self.master = None
        self.plug()

    def plug(self):
        self.master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.link.symlink_to(os.ttyname(self._slave))

    def unplug(self):
        if self.master is not None:
            self.link.unlink()
            os.close(self._slave)
            os.close(self.master)
            self.master = None

    def send(self, packets):
        data = memoryview(b"".join(packets))
        while data:
            data = data[os.write(self.master, data) :]

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.unplug()


def free_udp_address():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return f"udp://127.0.0.1:{probe.getsockname()[1]}"


def send_udp(address, packets, host="127.0.0.1"):
    """Pauses now and then, for a kernel whose socket buffers are small."""
    destination = ("127.0.0.1", int(address.rpartition(":")[2]))
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.bind((host, 0))
        for index, data in enumerate(packets):
            sender.sendto(data, destination)
            if index % 32 == 0:
                time.sleep(0.002)


def updates(hub):
    """Without the closing ones."""
    return (own for batch in hub.batches() for own in batch if not is_closing(own.reading))


class Listener:
    """A hub on a thread. Leaving the context stops it, once it has finished what arrived."""

    def __init__(self, *sensors, **options):
        self.hub, self.updates = Hub(sensors, **options), []
        self._thread = threading.Thread(target=self._listen, daemon=True)

    def _listen(self):
        for update in updates(self.hub):
            self.updates.append(update)

    def __enter__(self):
        self.hub.__enter__()
        self._thread.start()
        return self

    def __exit__(self, *exception):
        self.hub.stop()
        self._thread.join(PATIENCE_S)
        self.hub.__exit__()

    def readings(self, source=None):
        readings = [update.reading.to_dict() for update in list(self.updates)]
        return [reading for reading in readings if source in (None, reading["source"])]

    def wait_for(self, state, after_t=0):
        return wait_for(
            lambda: next(
                (r for r in self.readings() if r["state"] == state and r["t"] > after_t), None
            )
        )


class Command:
    """`wibreath ARGS...` in a process of its own, from when it has said `ready`."""

    def __init__(self, folder, *args, ready="listening", **popen):
        self._out, self._err = folder / f"{args[0]}.out", folder / f"{args[0]}.err"
        program = [sys.executable, "-c", "from wibreath.cli import main; main()"]
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self.process = subprocess.Popen(
                [*program, *map(str, args)], stdout=out, stderr=err, **popen
            )
        wait_for(lambda: ready in self.stderr or self.process.poll() is not None)

    @property
    def stdout(self):
        return self._out.read_text()

    @property
    def stderr(self):
        return self._err.read_text()

    def readings(self):
        return [json.loads(line) for line in self.stdout.splitlines()]

    def end(self, how=signal.SIGINT):
        self.process.send_signal(how)
        return self.process.wait(PATIENCE_S)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.process.kill()
        self.process.wait()
