"""Text logs: those of the known ESP32 firmwares, and home-made ones."""

import codecs
import re
from collections.abc import Iterator

from wibreath.io.packets import Context, Packets
from wibreath.io.source import Source
from wibreath.io.text.decoder import TextDecoder
from wibreath.io.text.unfold import unfold

__all__ = ["NAME", "TextDecoder", "decode", "recognise"]

NAME = "text"

_CHUNK_BYTES = 192 * 1024  # stays in the cache while it is parsed
_BATCH_BYTES = 1 << 22
_WIDE_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WI_ESP_WITHOUT_CSI = re.compile(rb"(?m)^[012]:(?:[0-9A-F]{2}:){6}\d+:\r?$")


def recognise(head: bytes) -> bool:
    """Anything may be a log: a serial capture can begin with any amount of junk."""
    return True


def decode(files: Iterator[Source], context: Context) -> Iterator[list[Packets]]:
    decoder, held_bytes = TextDecoder(context), 0
    for file in files:
        if len(_WI_ESP_WITHOUT_CSI.findall(file.head, 0, 2048)) > 2 and b":-" not in file.head:
            context.rejected["Wi-ESP row without CSI (restore its printf of the values)"] += 1
            return
        for chunk in unfold(file.head, _as_utf8(file), context):
            decoder.add(chunk)
            held_bytes += len(chunk)
            if held_bytes >= _BATCH_BYTES or file.may_wait:
                held_bytes = 0
                yield from decoder.take()
            if decoder.hopeless:
                return
        decoder.add(b"\n")
    yield from decoder.take(final=True)


def _as_utf8(file: Source) -> Iterator[bytes]:
    chunks = iter(lambda: file.read1(_CHUNK_BYTES), b"")
    for mark, encoding in _WIDE_ENCODINGS:
        if file.head.startswith(mark) and 4 * file.head.count(0) > len(file.head):
            return (text.encode() for text in codecs.iterdecode(chunks, encoding, "replace"))
    return chunks
