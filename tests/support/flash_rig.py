"""Images that hold no real program, a board to write them to, and a reader for its storage."""

import functools
import hashlib
import operator
import random
import socket
import struct
import threading
import zlib
from contextlib import suppress

from esp32_mock_bootloader import server
from esptool.targets import CHIP_DEFS

CHIPS = ("esp32", "esp32s3", "esp32c3", "esp32c5", "esp32c6")
NVS = slice(0x9000, 0xF000)
PROGRAM_ADDRESS = 0x10000


def program(chip, project="wibreath", size=3000, least_revision=0):
    description = struct.pack("<I12x32s32s176x", 0xABCD5432, b"1.0", project.encode())
    segments = [description, random.Random(size).randbytes(size)]
    chip_id = CHIP_DEFS[chip].IMAGE_CHIP_ID
    data = struct.pack("<BBBBIB3x", 0xE9, 2, 2, 0x10, 0x40380000, 0xEE)
    data += struct.pack("<HxHH4xB", chip_id, least_revision, 9999, 1)
    for index, segment in enumerate(segments):
        data += struct.pack("<II", 0x3FC80000 + 0x10000 * index, len(segment)) + segment
    data += bytes(15 - len(data) % 16)
    data += bytes([functools.reduce(operator.xor, b"".join(segments), 0xEF)])
    return data + hashlib.sha256(data).digest()


def table(nvs=NVS):
    rows = [
        (1, 2, nvs.start, nvs.stop - nvs.start, b"nvs"),
        (1, 1, 0xF000, 0x1000, b"phy_init"),
        (0, 0, PROGRAM_ADDRESS, 0x8000, b"factory"),
    ]
    data = b"".join(struct.pack("<HBBII16s4x", 0x50AA, *row) for row in rows)
    return data + b"\xeb\xeb" + 14 * b"\xff" + hashlib.md5(data).digest()


def image(chip, project="wibreath", nvs=NVS, least_revision=0):
    """As `idf.py merge-bin` lays it out."""
    bootloader = b"\xff" * CHIP_DEFS[chip].BOOTLOADER_FLASH_OFFSET
    bootloader += program(chip, "", 1000, least_revision)
    start = bootloader.ljust(0x8000, b"\xff") + table(nvs)
    return start.ljust(PROGRAM_ADDRESS, b"\xff") + program(chip, project)


def read_nvs(partition):
    """{namespace: {key: value}}, by ESP-IDF's description of NVS. Damage fails the test."""

    def crc(data):
        return struct.pack("<I", zlib.crc32(data, 0xFFFFFFFF))

    items = []
    pages = [bytes(partition[at : at + 4096]) for at in range(0, len(partition), 4096)]
    assert set(pages[-1]) == {0xFF}, "NVS needs a spare page"
    for page in (page for page in pages if set(page) != {0xFF}):
        assert (page[:4], page[8], page[28:32]) == (b"\xfe\xff\xff\xff", 0xFE, crc(page[4:28]))
        states, index = int.from_bytes(page[32:64], "little"), 0
        while (states >> 2 * index) & 3 == 2:
            entry = page[64 + 32 * index :]
            assert entry[4:8] == crc(entry[:4] + entry[8:32])
            if entry[1] == 0x21:
                text = entry[32 : 32 + int.from_bytes(entry[24:26], "little")]
                assert (text[-1], crc(text)) == (0, entry[28:32])
                value = text[:-1].decode()
            else:
                (value,) = struct.unpack_from({1: "<B", 4: "<I"}[entry[1]], entry, 24)
            items.append((entry[0], entry[8:24].rstrip(b"\0").decode(), value))
            index += entry[2]
    return {
        name: {key: value for space, key, value in items if space == number}
        for root, name, number in items
        if root == 0
    }


class Board:
    """The mock of a chip's bootloader, on loopback.

    Attributes:
        voice: Gives what the board says to whoever connects after a write, from its settings.
        on_write: Is called for each block that arrives.
    """

    def __init__(self, chip, contents=b"", voice=None):
        self._chip, self.voice, self.on_write = chip, voice, lambda: None
        self._memory = server.FlashImage()
        self._memory.data[: len(contents)] = contents
        self._write_block, self._memory.write_defl_block = (
            self._memory.write_defl_block,
            self._write,
        )
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._connection, self._written = None, False
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self.port = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"
        self.connections = 0

    @property
    def flash(self):
        return bytes(self._memory.data)

    @property
    def settings(self):
        return read_nvs(self.flash[NVS])["wibreath"]

    def unplug(self):
        self._stop.set()
        for end in filter(None, (self._listener, self._connection)):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def _write(self, payload):
        self._write_block(payload)
        self._written = True
        self.on_write()

    def _serve(self):
        with suppress(OSError), self._listener:
            while True:
                self._connection, _ = self._listener.accept()
                self.connections += 1
                with self._connection as connection:
                    speaks, self._written = self._written and self.voice, False
                    if speaks:
                        self._speak(connection, self.voice(self.settings))
                    else:
                        line = server.BootloaderConnection(sock=connection)
                        server.handle_client(line, self._stop, self._chip, flash=self._memory)

    def _speak(self, connection, data):
        with suppress(OSError):
            while not self._stop.wait(0.02):
                connection.sendall(data)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *exception):
        self.unplug()
        self._thread.join()
