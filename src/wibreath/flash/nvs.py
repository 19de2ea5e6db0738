"""Settings in ESP-IDF's key-value storage, NVS."""

import io
import struct
import zlib
from collections.abc import Iterator
from dataclasses import asdict, fields

from wibreath.errors import import_extra
from wibreath.flash.settings import BoardSettings

_NAMESPACE = "wibreath"
_PAGE_BYTES, _ENTRY_BYTES, _ENTRIES = 4096, 32, 126
_PAGE_HEADER = struct.Struct("<II24x32s")
_ENTRY = struct.Struct("<BBBxI16s8s")
_PAGE_IN_USE = (0xFFFFFFFE, 0xFFFFFFFC, 0xFFFFFFF8)  # Active, full, and being moved.
_WRITTEN = 0b10
_U8, _U32, _STRING = 0x01, 0x04, 0x21


def encode(settings: BoardSettings, size: int) -> bytes:
    """A whole partition that holds these settings and nothing else."""
    generator = import_extra("esp_idf_nvs_partition_gen.nvs_partition_gen", "flash", "flashing")
    partition = io.BytesIO()
    # The generator adds one spare page to the size that it is given.
    with generator.nvs_open(partition, size - _PAGE_BYTES, generator.Page.VERSION2) as storage:
        generator.write_entry(storage, _NAMESPACE, "namespace", "", "")
        for key, value in asdict(settings).items():
            encoding = "string" if isinstance(value, str) else "u32"
            generator.write_entry(storage, key, "data", encoding, str(value))
    return partition.getvalue()


def decode(partition: bytes) -> dict[str, int | str]:
    """The settings that a partition holds. Like the firmware, it passes over damaged entries."""
    entries = list(_entries(partition))
    ours = [value for space, key, value in entries if (space, key) == (0, _NAMESPACE)]
    types = {setting.name: setting.type for setting in fields(BoardSettings)}
    return {
        key: value
        for space, key, value in entries
        if space in ours and types.get(key) is type(value)
    }


def _entries(partition: bytes) -> Iterator[tuple[int, str, int | str]]:
    """Namespace, key and value of each number and text, oldest first."""
    starts = range(0, len(partition) - _PAGE_BYTES + 1, _PAGE_BYTES)
    for start in sorted(starts, key=lambda start: _PAGE_HEADER.unpack_from(partition, start)[1]):
        state, _, bitmap = _PAGE_HEADER.unpack_from(partition, start)
        for index in range(_ENTRIES if state in _PAGE_IN_USE else 0):
            at = start + _PAGE_HEADER.size + index * _ENTRY_BYTES
            entry = partition[at : at + _ENTRY_BYTES]
            space, kind, _, crc, name, data = _ENTRY.unpack(entry)
            is_written = bitmap[index // 4] >> 2 * (index % 4) & 0b11 == _WRITTEN
            if not is_written or crc != _crc(entry[:4] + entry[8:]):
                continue
            key = name.partition(b"\0")[0].decode(errors="replace")
            if kind in (_U8, _U32):
                yield space, key, int.from_bytes(data[:kind], "little")  # The kind is its size.
            elif kind == _STRING:
                size, text_crc = struct.unpack("<H2xI", data)
                text = partition[at + _ENTRY_BYTES :][:size]
                if _crc(text) == text_crc:
                    yield space, key, text[:-1].decode(errors="surrogateescape")


def _crc(data: bytes) -> int:
    return zlib.crc32(data, 0xFFFFFFFF)
