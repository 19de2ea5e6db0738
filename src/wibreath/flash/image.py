"""A merged image: bootloader, partition table and program, as they will lie in the flash."""

import functools
import hashlib
import operator
import struct
from dataclasses import dataclass
from typing import NamedTuple

from wibreath.errors import WibreathError

MAX_IMAGE_BYTES = 16 << 20


class Chip(NamedTuple):
    name: str
    image_id: int
    bootloader_address: int
    has_usb: bool = True

    @property
    def image_name(self) -> str:
        return f"wibreath-{self.name.lower().replace('-', '')}.bin"


class Region(NamedTuple):
    address: int
    size: int

    @property
    def end(self) -> int:
        return self.address + self.size


class Partitions(NamedTuple):
    nvs: Region
    program: Region


TABLE = Region(0x8000, 0xC00)
CHIPS = (
    Chip("ESP32", 0, 0x1000, has_usb=False),
    Chip("ESP32-S3", 9, 0),
    Chip("ESP32-C3", 5, 0),
    Chip("ESP32-C5", 23, 0x2000),
    Chip("ESP32-C6", 13, 0),
)

_ERASED = b"\xff"
_HEADER = struct.Struct("<BB10xH9xB")
_HEADER_MAGIC, _CHECKSUM_SEED = 0xE9, 0xEF
_SEGMENT = struct.Struct("<4xI")
_ROW = struct.Struct("<2sBBII20x")
_ROW_MAGIC, _MD5_MAGIC = b"\xaa\x50", b"\xeb\xeb"
_PROGRAM, _NVS = 0, (1, 2)
_SECTOR_BYTES, _LEAST_NVS_BYTES = 0x1000, 0x3000


@dataclass(frozen=True)
class Image:
    """An image whose checksums hold. `data` starts at address 0."""

    name: str
    chip: Chip
    partitions: Partitions
    data: bytes

    def with_nvs(self, nvs: bytes) -> bytes:
        """What to write at the bootloader's address."""
        place = self.partitions.nvs
        before = self.data[: place.address].ljust(place.address, _ERASED)
        return (before + nvs + self.data[place.end :])[self.chip.bootloader_address :]


def parse_image(name: str, data: bytes) -> Image:
    try:
        data = data.lstrip(_ERASED)  # Where the bootloader belongs depends on the chip.
        chip = _check_program(data, "bootloader")
        data = _ERASED * chip.bootloader_address + data
        partitions = parse_partitions(data[TABLE.address : TABLE.end])
        if partitions is None:
            raise WibreathError(
                "its partition table is missing or damaged; an image has to hold the bootloader, "
                "the table and the program, as `idf.py merge-bin` writes them"
            )
        program = data[partitions.program.address : partitions.program.end]
        if (other := _check_program(program, "program")) != chip:
            raise WibreathError(
                f"its bootloader is for the {chip.name}, its program for the {other.name}"
            )
    except WibreathError as error:
        raise WibreathError(f"{name}: {error}") from None
    return Image(name, chip, partitions, data)


def parse_partitions(table: bytes) -> Partitions | None:
    """None unless the table is intact, and has a place for the settings and for a program."""
    storages, programs = [], []
    for at in range(0, len(table) - _ROW.size + 1, _ROW.size):
        magic, kind, subkind, *place = _ROW.unpack_from(table, at)
        if magic == 2 * _ERASED:
            break
        if magic == _ROW_MAGIC:
            storages += [Region(*place)] * ((kind, subkind) == _NVS)
            programs += [Region(*place)] * (kind == _PROGRAM)
        elif magic != _MD5_MAGIC or table[at + 16 : at + 32] != hashlib.md5(table[:at]).digest():
            return None
    if not (storages and programs):
        return None
    nvs, program = storages[0], programs[0]
    fits = TABLE.end <= nvs.address and nvs.end <= MAX_IMAGE_BYTES
    usable = nvs.size >= _LEAST_NVS_BYTES and not (nvs.address | nvs.size) % _SECTOR_BYTES
    apart = nvs.end <= program.address or program.end <= nvs.address
    return Partitions(nvs, program) if fits and usable and apart else None


def _check_program(data: bytes, part: str) -> Chip:
    """The checks that the chip itself makes before it runs a bootloader or a program."""
    if len(data) < _HEADER.size or data[0] != _HEADER_MAGIC:
        raise WibreathError(f"not a whole ESP32 image: it has no {part}")
    _, segments, chip_id, has_hash = _HEADER.unpack_from(data)
    at, checksum = _HEADER.size, _CHECKSUM_SEED
    for _ in range(segments):
        if at + _SEGMENT.size <= len(data):
            start = at + _SEGMENT.size
            at = start + _SEGMENT.unpack_from(data, at)[0]
            checksum = functools.reduce(operator.xor, data[start:at], checksum)
    end = at // 16 * 16 + 16  # The checksum is the last byte of a block of 16.
    digest = hashlib.sha256(data[:end]).digest() if has_hash else b""
    if data[end - 1 : end + len(digest)] != bytes([checksum]) + digest:
        raise WibreathError(f"its {part} is damaged or cut short; get the image again")
    for chip in CHIPS:
        if chip.image_id == chip_id:
            return chip
    raise WibreathError(f"its {part} is for a chip that the firmware does not support")
