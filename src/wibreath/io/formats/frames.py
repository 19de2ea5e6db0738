"""Our firmware's frames as another program saved them: `cat /dev/ttyUSB0 > night.bin`."""

from collections.abc import Iterator

from wibreath.io.esp32.peers import Chunk
from wibreath.io.esp32.receiver import Receiver
from wibreath.io.esp32.wire import has_frame
from wibreath.io.packets import Context, Packets
from wibreath.io.source import Source

NAME = "wibreath-frames"
recognise = has_frame


def decode(files: Iterator[Source], context: Context) -> Iterator[list[Packets]]:
    receiver = Receiver(context)
    for file in files:
        while data := file.read1(1 << 18):
            yield from receiver.feed([Chunk("", "", 0.0, 0.0, data)])
    yield from receiver.flush()
