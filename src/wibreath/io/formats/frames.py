"""Our firmware's frames as another program saved them: `cat /dev/ttyUSB0 > night.bin`."""

from collections.abc import Iterator

from wibreath.io.esp32.peers import Chunk
from wibreath.io.esp32.receiver import Receiver
from wibreath.io.packets import Context, Packets
from wibreath.io.source import Source
from wibreath.io.wire import has_frame

NAME = "wibreath-frames"

_BLOCK_BYTES = 1 << 18


def recognise(head: bytes) -> bool:
    return has_frame(head)


def decode(files: Iterator[Source], context: Context) -> Iterator[list[Packets]]:
    receiver = Receiver(context)
    for file in files:
        while data := file.read1(_BLOCK_BYTES):
            yield from receiver.feed([Chunk("", "", 0.0, 0.0, data)])
    yield from receiver.flush()
