"""Simulated packets as Espressif's esp-csi receiver prints them."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Csi, Floats, Indices, Mask
from wibreath.errors import WibreathError
from wibreath.sim.scene import Scene
from wibreath.sim.simulation import Simulation
from wibreath.sim.tones import tone_indices

HEADER = (
    "type,id,mac,rssi,rate,sig_mode,mcs,bandwidth,smoothing,not_sounding,aggregation,stbc,"
    "fec_coding,sgi,noise_floor,ampdu_cnt,channel,secondary_channel,local_timestamp,ant,sig_len,"
    "rx_state,len,first_word,data\n"
)
MAC = "1a:00:00:00:00:00"
RSSI_DBM = -52

_BOOT_US = 1_500_000
_NULL = -1


class Esp32:
    """The chip's buffer: LLTF at 20 MHz; at 40 MHz, LLTF and HT-LTF with the secondary below."""

    def __init__(self, scene: Scene) -> None:
        self.wide = scene.bandwidth_mhz == 40
        self.channel = round((scene.carrier_hz - 2407e6) / 5e6) + 2 * self.wide
        if scene.antennas != 1 or scene.bandwidth_mhz > 40 or not 1 <= self.channel <= 13:
            raise WibreathError("an ESP32 has one antenna and 20 or 40 MHz in the 2.4 GHz band")
        if not scene.impairments.bits or scene.impairments.bits > 8:
            raise WibreathError("an ESP32 reports values of 8 bits")
        indices = tone_indices(scene.bandwidth_mhz, scene.tones)
        if self.wide:
            legacy, high_throughput = np.arange(64), np.r_[0:64, -64:0]
            self._tones = np.r_[
                _find(indices, legacy, _occupied(legacy - 32, 1, 26)),
                _find(indices, high_throughput, _occupied(high_throughput, 2, 58), last=True),
            ]
        else:
            legacy = np.r_[0:32, -32:0]
            self._tones = _find(indices, legacy, _occupied(legacy, 1, 26))

    def buffers(self, csi: Csi) -> NDArray[np.int8]:
        """[packets, values]: two for each slot, the imaginary one first."""
        slots = np.where(self._tones == _NULL, 0, csi[:, 0, self._tones])
        return np.stack([slots.imag, slots.real], axis=2).reshape(len(csi), -1).astype(np.int8)


def timestamps_us(t: Floats) -> NDArray[np.uint32]:
    """The chip's clock, which wraps every 71.6 minutes."""
    return (np.rint(t * 1e6).astype(np.int64) + _BOOT_US).astype(np.uint32)


def log_rows(simulation: Simulation) -> Iterator[tuple[Floats, list[str]]]:
    """For each piece of the simulation, its packets' times and their lines."""
    chip = Esp32(simulation.scene)
    wide = int(chip.wide)
    radio = f"{MAC},{RSSI_DBM},11,1,0,{wide},1,1,0,0,0,0,-96,0,{chip.channel},{2 * wide}"
    numerals = np.array([str(value) for value in np.r_[0:128, -128:0]], dtype=object)
    for piece in simulation.pieces():
        # The sender numbers its packets, so a loss shows. The receiver prints its clock as signed.
        numbers = (piece.t * simulation.scene.packet_rate_hz + 1e-6).astype(int).tolist()
        stamps = timestamps_us(piece.t).view(np.int32).tolist()
        rows = numerals[chip.buffers(piece.csi)].tolist()
        yield (
            piece.t,
            [
                f'CSI_DATA,{number},{radio},{stamp},0,47,0,{len(row)},0,"[{",".join(row)}]"\n'
                for number, stamp, row in zip(numbers, stamps, rows, strict=True)
            ],
        )


def _occupied(labels: NDArray[np.int_], first: int, last: int) -> Mask:
    return (abs(labels) >= first) & (abs(labels) <= last)


def _find(
    indices: Floats,
    labels: NDArray[np.int_],
    occupied: Mask,
    last: bool = False,
) -> Indices:
    """The tone that fills each slot. Of two at one frequency, the first or the last."""
    if not np.isin(labels[occupied], indices).all():
        raise WibreathError("an ESP32 reports 52 tones at 20 MHz, and 166 at 40 MHz")
    found = np.searchsorted(indices, labels, "right" if last else "left") - last
    return np.where(occupied, found, _NULL)
