"""Writes ESP32 logs for the parser tests, from Espressif's tables and not from our layouts."""

import base64
from typing import NamedTuple

import numpy as np

from wibreath.io.links import Links
from wibreath.io.packets import Context
from wibreath.io.text import TextDecoder

MAC = "1a:00:00:00:00:00"
OTHER_MAC = "24:0a:c4:11:22:33"

LLTF = np.r_[-26:0, 1:27]
HT20 = np.r_[-28:0, 1:29]
HT40 = np.r_[-58:-1, 2:59]
HE20 = np.r_[-122:-1, 2:123]
FROM_DC, ASCENDING = np.r_[0:32, -32:0], np.r_[-32:32]

HEADER = (
    "type,id,mac,rssi,rate,sig_mode,mcs,bandwidth,smoothing,not_sounding,aggregation,stbc,"
    "fec_coding,sgi,noise_floor,ampdu_cnt,channel,secondary_channel,local_timestamp,ant,sig_len,"
    "rx_state,len,first_word,data"
)


def channel(packets, tones=52, seed=0):
    """Whole-numbered CSI [packets, tones]: a smooth shape, a random phase and a little noise."""
    random = np.random.default_rng(seed)
    shape = (24 + 8 * np.sin(np.linspace(0, 4, tones))) * np.exp(1j * np.linspace(0, 2, tones))
    phase = np.exp(2j * np.pi * random.random((packets, 1)))
    noise = random.normal(0, 0.7, (packets, tones, 2)) @ [1, 1j]
    return np.round(shape * phase + noise).astype(np.complex64)


def block(csi, tones=LLTF, order=ASCENDING):
    """The values of one training field, whose slots hold the tones in `order`."""
    slots = np.zeros((len(csi), len(order)), complex)
    slots[:, [list(order).index(tone) for tone in tones]] = csi
    return np.stack([slots.imag, slots.real], axis=2).reshape(len(csi), -1).astype(int)


class Frame(NamedTuple):
    stamp_us: int
    values: list
    mac: str = MAC
    channel: int = 6
    secondary: int = 1
    sig_mode: int = 0
    bandwidth: int = 0
    stbc: int = 0
    first_word: int = 0

    @property
    def rx_ctrl(self):
        return (
            f"-50,11,{self.sig_mode},0,{self.bandwidth},0,0,0,{self.stbc},0,0,-95,0,"
            f"{self.channel},{self.secondary},{self.stamp_us},0,47,0"
        )

    def joined(self, separator=","):
        return separator.join(map(str, self.values))


def frames(values, start_us=5_000_000, step_us=10_000, **fields):
    return [Frame(start_us + i * step_us, row, **fields) for i, row in enumerate(values.tolist())]


def esp_csi(frame):
    tail = f'{len(frame.values)},{frame.first_word},"[{frame.joined()}]"'
    return f"CSI_DATA,7,{frame.mac},{frame.rx_ctrl},{tail}"


def esp_csi_he(frame):
    head = f"CSI_DATA,7,{frame.mac},-50,11,159,14,29,{frame.channel},{frame.stamp_us},47,0"
    return f'{head},{len(frame.values)},0,"[{frame.joined()}]"'


def csi_tool(frame, declared=None):
    tail = f"0,{frame.stamp_us / 1e6:.6g},{declared or len(frame.values)},[{frame.joined(' ')} ]"
    return f"CSI_DATA,STA,{frame.mac.upper()},{frame.rx_ctrl},{tail}"


def console(frame, gains="", encode=False):
    data = f'"[{frame.joined()}]"'
    if encode:
        data = base64.b64encode(np.array(frame.values, np.int8).tobytes()).decode()
    head = f"CSI_DATA,7,{frame.stamp_us // 1000},0,unknown,{frame.mac},{frame.rx_ctrl}"
    return f"{head},{gains}{len(frame.values)},0,{data}"


def bare(frame):
    return f"{1_720_000_000_000 + frame.stamp_us // 1000},{frame.joined()}"


def text(lines):
    return "".join(f"{line}\n" for line in lines).encode()


def decode(chunks, **options):
    """Everything that a decoder gives for these chunks, in a form that can be compared."""
    context, blocks = Context(**options), []
    decoder, sorter = TextDecoder(context), Links(context)
    for chunk in chunks:
        decoder.add(chunk)
        blocks += decoder.take()
    blocks += decoder.take(final=True)
    pieces = [piece for block in blocks for piece in sorter.push(block)] + sorter.flush()
    links = {}
    for piece in pieces:
        tuning = None if piece.freq_hz is None else piece.freq_hz.tobytes()
        links.setdefault(piece.source, []).extend(
            (t, piece.csi[i].tobytes(), tuning, i in piece.breaks) for i, t in enumerate(piece.t)
        )
    return links, dict(context.rejected), dict(context.repaired)
