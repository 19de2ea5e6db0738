"""Where each subcarrier lies in an ESP32's CSI buffer.

A buffer is a row of slots, each an imaginary and then a real value. Its length does not identify
its layout, so what the log says of the frame is weighed against where the empty slots really are.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wibreath.io._values import best_layouts, pick
from wibreath.io.packets import FIELD_TONES, Packets

_GRID_HZ = 78_125.0  # the tone spacing of 802.11ax; that of earlier frames is four times as wide
_FIELDS = ("LLTF", "HT20", "HT20-STBC", "HT40", "HT40-STBC", "HE20")
_ABOVE, _BELOW = 1, 2
HE_CHIPS = (5, 6)  # as our firmware and ESPectre number them

# Costs are in slots that are full where they should be empty, or the reverse. A wrong hint
# outweighs the four slots between LLTF and HT20, but not the twenty between two orders of tones.
_WRONG_HINT = 6.0


class Hints(NamedTuple):
    """What is known of a frame, in the terms of `rx_ctrl`. None is unknown."""

    secondary: int | None = None  # 0 none, 1 above, 2 below
    ht: bool | None = None
    wide: bool | None = None  # 40 MHz
    stbc: bool | None = None
    he_chip: bool | None = None  # C5, C6 or C61
    first_word_valid: bool = False
    channel: int | None = None


@dataclass(frozen=True, eq=False)
class Layout:
    """One arrangement of a buffer.

    Attributes:
        size: Values in the buffer.
        slots: The useful slots, in frequency order.
        offsets_hz: Their distances from the primary channel's centre, where known.
        tones: For each, a number that stands for its training field and place in it.
        nulls: The slots that carry no tone.
        kind: The first training field, which is all that two layouts can share.
    """

    name: str
    size: int
    slots: NDArray[np.intp]
    offsets_hz: NDArray[np.float64] | None
    tones: NDArray[np.int64]
    nulls: NDArray[np.intp]
    kind: str
    twelve_bit: bool = False

    def decode(self, values: NDArray[Any]) -> NDArray[np.complex64]:
        """Turn buffers [packets, size] into CSI [packets, tones]."""
        if self.twelve_bit:
            octets = values[:, :104].astype(np.int32)
            words = octets[:, 0::2] & 0xFF | (octets[:, 1::2] & 0x0F) << 8
            values = (words ^ 0x800) - 0x800
        return pick(_compact(values), self.slots)

    def packets(
        self, stamps: NDArray[np.float64], values: NDArray[Any], channel: int | None, **rest: Any
    ) -> Packets:
        """Decode buffers [packets, antennas, size]. The other arguments are those of `Packets`."""
        csi = self.decode(values.reshape(-1, self.size)).reshape(*values.shape[:2], -1)
        fields: dict[str, Any] = {"kind": self.kind, "layout": self.name, "tones": self.tones}
        if self.offsets_hz is not None and (centre_hz := channel_hz(channel)):
            fields["freq_hz"] = centre_hz + self.offsets_hz
        if len(self.nulls) and ":" not in rest.get("sender", ""):
            # The first ESP32 leaves the frame's length in the first word, which ends in 0.
            low, middle, high, last = values[:, 0, :4].T.astype(np.float32)
            fields["marks"] = (256 * middle + low) * ((high > 0) & (last == 0))
        return Packets(stamps, csi, **fields | rest)


def to_packets(
    stamps: NDArray[np.float64], values: NDArray[Any], hints: Hints, **rest: Any
) -> Iterator[Packets]:
    """Decode buffers [packets, antennas, size], each in the layout that it has."""
    layouts, choice, _ = match_layouts(values[:, 0], hints)
    size = values.shape[2]
    for index in np.flatnonzero(np.bincount(choice)):
        layout = layouts[index] if layouts else plain_layout(size, np.arange(size // 2))
        yield layout.packets(stamps, values, hints.channel, **rest)[choice == index]


def channel_hz(channel: int | None) -> float | None:
    if channel is None or not (1 <= channel <= 14 or 32 <= channel <= 177):
        return None
    if channel == 14:
        return 2484e6
    return (2407e6 if channel < 14 else 5000e6) + 5e6 * channel


def plain_layout(size: int, slots: NDArray[np.intp]) -> Layout:
    """Pairs that some other program has already put in order."""
    tones = slots.astype(np.int64)
    return Layout(f"{len(slots)} tones", size, slots, None, tones, slots[:0], f"{len(slots)}-tones")


def is_known_size(size: int) -> bool:
    return size in _SIZES


def fits_a_layout(values: NDArray[Any]) -> bool:
    """Whether most buffers of [packets, size] are empty where one of an ESP32's layouts is."""
    layouts, choice, leaks = match_layouts(values, Hints())
    telling = bool(layouts) and len(layouts[choice[0]].nulls) > 0
    return telling and bool(np.sort(leaks)[(len(leaks) - 1) // 2] < 0.25)


def match_layouts(
    values: NDArray[Any], hints: Hints
) -> tuple[tuple[Layout, ...], NDArray[np.intp], NDArray[np.float32]]:
    """Find the layout of each buffer in [packets, size].

    Returns the candidates (none for an unknown size), each buffer's index into them, and the
    share of that layout's null slots that are full all the same.
    """
    if not is_known_size(values.shape[1]):
        return (), np.zeros(len(values), np.intp), np.ones(len(values), np.float32)
    layouts, nulls, clean_costs = _candidates(values.shape[1], hints)
    choice, leaks = best_layouts(_compact(values), nulls, clean_costs)
    if values.shape[1] == 106:  # Their nulls do not tell these two apart.
        choice = (_is_twelve_bit(values) != layouts[0].twelve_bit).astype(np.intp)
    sizes = np.array([max(len(layout.nulls), 1) for layout in layouts], np.float32)
    return layouts, choice, leaks / sizes[choice]


def _compact(values: NDArray[Any]) -> NDArray[Any]:
    """As the compiled passes take them."""
    return np.ascontiguousarray(values, np.int8 if values.dtype == np.int8 else np.float32)


def _is_twelve_bit(values: NDArray[Any]) -> NDArray[np.bool_]:
    """High bytes never exceed 15. Nor do a weak 8-bit frame's, but that has an empty DC slot."""
    low, high = values[:, 0:104:2], values[:, 1:104:2]
    weak = ~values[:, 52:54].any(axis=1) & ((low > -32) & (low < 32)).all(axis=1)
    return np.asarray(((high >= 0) & (high <= 15)).all(axis=1) & ~weak)


class _Block(NamedTuple):
    field: str
    labels: NDArray[np.int64]  # each slot's tone number


class _Frame(NamedTuple):
    name: str
    size: int
    blocks: tuple[_Block, ...]  # without a second STBC block, which is not used
    secondary: bool | None = None
    ht: bool | None = None
    wide: bool | None = None
    stbc: bool | None = None
    he_chip: bool | None = False
    rarity: float = 0.0
    raw: bool = True  # straight from the driver, so that the first word may be invalid


def _frames() -> Iterator[_Frame]:
    # ESP32, S2, S3 and C3. Without a secondary channel a block starts at DC; with one it ascends.
    for secondary, labels in ((False, np.r_[0:32, -32:0]), (True, np.r_[-32:32])):
        lltf, order = _Block("LLTF", labels), "ascending" if secondary else "from DC"
        yield _Frame(f"LLTF {order}", 128, (lltf,), secondary)
        ht20 = (lltf, _Block("HT20", labels))
        yield _Frame(f"LLTF+HT20 {order}", 256, ht20, secondary, True, False)
    from_dc, ascending = np.r_[0:32, -32:0], np.r_[-32:32]
    blocks = (_Block("LLTF", from_dc), _Block("HT20-STBC", from_dc))
    yield _Frame("LLTF+HT20 STBC from DC", 384, blocks, False, True, False, True)
    lltf = _Block("LLTF", ascending)
    for size, first, rarity in ((380, -32, 0), (376, -30, 0), (380, -30, 1), (256, -30, 1)):
        stbc = size != 256
        blocks = (lltf, _Block("HT20-STBC" if stbc else "HT20", np.r_[first:31]))
        name = f"LLTF+{blocks[1].field} from {first}"
        yield _Frame(name, size, blocks, True, True, False, stbc, rarity=rarity)
    ht40, stbc40 = _Block("HT40", np.r_[0:64, -64:0]), _Block("HT40-STBC", np.r_[0:61, -60:0])
    yield _Frame("LLTF+HT40", 384, (lltf, ht40), True, True, True, False)
    yield _Frame("HT40 from DC", 256, (ht40,), True, True, True, False, rarity=2)
    for size in (612, 372):
        yield _Frame("LLTF+HT40 STBC", size, (lltf, stbc40), True, True, True, True)
    for size in (484, 244):
        yield _Frame("HT40 STBC from DC", size, (stbc40,), True, True, True, True)

    # C5, C61 and C6: one field, ascending, and twice over with STBC.
    for chip, field, first, slots in (
        ("C6", "HT20", -32, 64),
        ("C6", "HT40", -64, 128),
        ("C5", "HT20", -28, 57),
        ("C5", "HT40", -58, 117),
    ):
        for stbc in (False, True):
            block = _Block(field + "-STBC" * stbc, first + np.arange(slots))
            size, wide = 2 * slots * (1 + stbc), field == "HT40"
            yield _Frame(f"{chip} {block.field}", size, (block,), None, True, wide, stbc, True, 2)
    yield _Frame("C6 LLTF", 128, (lltf,), ht=False, he_chip=True, rarity=1)
    yield _Frame("C6 HE20", 512, (_Block("HE20", np.r_[-128:128]),), he_chip=True)
    yield _Frame("C5 HE20", 490, (_Block("HE20", np.r_[-122:123]),), he_chip=True)
    yield _Frame("C5 LLTF", 106, (_Block("LLTF", np.r_[-26:27]),), he_chip=True)
    for size in (106, 52):
        block = _Block("LLTF", np.r_[-26:0:2, 2:27:2])
        yield _Frame("C5 LLTF 12-bit", size, (block,), he_chip=True, raw=False)

    # esp-csi's console_test removes the nulls itself.
    ht20_tones, ht40_tones = np.r_[-28:0, 1:29], np.r_[-57:-1, 2:58]
    packed = _Block("LLTF", np.r_[-26:0, 1:27])
    yield _Frame("LLTF packed", 104, (packed,), he_chip=None, raw=False)
    for size, field, labels in (
        (216, "HT20", ht20_tones),
        (328, "HT40", ht40_tones),
        (328, "HT20-STBC", ht20_tones),
        (552, "HT40-STBC", ht40_tones),
    ):
        blocks, wide, stbc = (packed, _Block(field, labels)), "40" in field, "STBC" in field
        yield _Frame(f"LLTF+{field} packed", size, blocks, None, True, wide, stbc, None, raw=False)


_FRAMES = tuple(_frames())
_SIZES = {frame.size for frame in _FRAMES}
_OCCUPIED = {"LLTF": (1, 26), "HT20": (1, 28), "HT40": (2, 58), "HE20": (2, 122)}


@lru_cache(maxsize=256)
def _candidates(
    size: int, hints: Hints
) -> tuple[tuple[Layout, ...], NDArray[np.intp], NDArray[np.float32]]:
    """The layouts of one size, cheapest first, with what `best_layouts` needs of them."""
    secondary = None if hints.secondary is None else hints.secondary != 0
    told = (secondary, hints.ht, hints.wide, hints.stbc, hints.he_chip)
    costs = {}
    for frame in (frame for frame in _FRAMES if frame.size == size):
        own = (frame.secondary, frame.ht, frame.wide, frame.stbc, frame.he_chip)
        wrong = sum(None not in pair and pair[0] != pair[1] for pair in zip(told, own, strict=True))
        layout = _build(frame, hints)
        costs[layout] = frame.rarity + _WRONG_HINT * wrong - len(layout.nulls)
    layouts = tuple(sorted(costs, key=costs.__getitem__))
    nulls = np.full((len(layouts), size // 2), -1, np.intp)
    for row, layout in zip(nulls, layouts, strict=True):
        row[: len(layout.nulls)] = layout.nulls
    return layouts, nulls, np.array(sorted(costs.values()), np.float32)


def _build(frame: _Frame, hints: Hints) -> Layout:
    side = hints.secondary or _usual_secondary(hints.channel)
    grid, numbers, useful = [], [], []
    for field, labels in frame.blocks:
        lowest, highest = _OCCUPIED[field[:4]]
        centre = (32 if side == _ABOVE else -32) if field.startswith("HT40") else 0
        grid.append(labels if field == "HE20" else 4 * (labels + centre))
        numbers.append(labels + FIELD_TONES * _FIELDS.index(field))
        useful.append((np.abs(labels) >= lowest) & (np.abs(labels) <= highest))
    steps, tones, used = np.concatenate(grid), np.concatenate(numbers), np.concatenate(useful)
    filled = np.concatenate([used, useful[-1]]) if frame.stbc else used
    if 2 * len(filled) > frame.size:  # the second STBC block is switched off
        filled = used
    nulls = np.flatnonzero(~filled[2:]) + 2  # the first word can hold anything
    name = frame.name
    if frame.raw and not frame.he_chip and not hints.first_word_valid and used[:2].any():
        used[:2] = False
        name += ", no first word"
    slots = np.flatnonzero(used)
    slots = slots[np.argsort(steps[slots], kind="stable")]
    kind = frame.blocks[0].field
    twelve_bit = frame.size == 106 and not frame.raw
    offsets_hz = (steps[slots] * _GRID_HZ).astype(np.float64)
    return Layout(name, frame.size, slots, offsets_hz, tones[slots], nulls, kind, twelve_bit)


def _usual_secondary(channel: int | None) -> int:
    """Logs of the newer chips omit the side. A wrong guess moves the wavelength by under 1%."""
    if channel is None:
        return _BELOW
    lower_of_pair = channel <= 4 or (channel >= 36 and channel // 4 % 2 == 1)
    return _ABOVE if lower_of_pair else _BELOW
