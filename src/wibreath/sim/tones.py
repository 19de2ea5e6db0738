"""Subcarrier layouts, by bandwidth and number of tones.

A number that no standard has is spread evenly over the band. Where training fields overlap, a
frequency occurs twice.
"""

import numpy as np

from wibreath.arrays import Floats
from wibreath.errors import WibreathError
from wibreath.type_checks import check_range

TONE_SPACING_HZ = 312_500.0

_DEFAULT_TONES = {20: 52, 40: 114, 80: 242, 160: 484}
_MAX_TONES = 4096


def _both_sides(first: int, last: int, step: int = 1) -> Floats:
    upper = np.arange(first, last + 1.0, step)
    return np.r_[-upper[::-1], upper]


def _doubled(half: Floats, shift: int) -> Floats:
    return np.r_[half - shift, half + shift]


_LLTF, _HT40, _VHT80 = _both_sides(1, 26), _both_sides(2, 58), _both_sides(2, 122)
_HE80 = _both_sides(3, 500) / 4
_LAYOUTS = {
    (20, 30): np.r_[-28:0:2, -1:28:2, 28.0],  # Intel 5300
    (20, 52): _LLTF,
    (20, 56): _both_sides(1, 28),
    (20, 242): _both_sides(2, 122) / 4,
    (40, 30): _both_sides(2, 58, 4),  # Intel 5300
    (40, 114): _HT40,
    (40, 166): np.r_[_LLTF + 32, _HT40],
    (40, 218): np.r_[_doubled(_LLTF, 32), _HT40],
    (40, 484): _both_sides(3, 244) / 4,
    (80, 242): _VHT80,
    (80, 996): _HE80,
    (160, 484): _doubled(_VHT80, 128),
    (160, 1992): _doubled(_HE80, 128),
}


def tone_indices(bandwidth_mhz: int, tones: int | None) -> Floats:
    """Each tone's distance from the carrier in units of `TONE_SPACING_HZ`, ascending."""
    if bandwidth_mhz not in _DEFAULT_TONES:
        raise WibreathError(f"the bandwidth must be 20, 40, 80 or 160 MHz, not {bandwidth_mhz}")
    if tones is None:
        tones = _DEFAULT_TONES[bandwidth_mhz]
    check_range("tones", tones, 2, _MAX_TONES)
    if (bandwidth_mhz, tones) in _LAYOUTS:
        return np.sort(_LAYOUTS[bandwidth_mhz, tones])
    edge = _LAYOUTS[bandwidth_mhz, _DEFAULT_TONES[bandwidth_mhz]][-1]
    return np.linspace(-edge, edge, tones)
