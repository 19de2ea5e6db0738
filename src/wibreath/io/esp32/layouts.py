"""Where each subcarrier lies in an ESP32's CSI buffer.

A buffer is a row of slots, each an imaginary and then a real value. Its length does not identify
its layout, so what the log says of the frame is weighed against where the empty slots really are.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Indices, Real
from wibreath.io.esp32._buffers import best_layouts, pick
from wibreath.io.packets import FIELD_TONES, Packets

_GRID_HZ = 78_125.0  # the tone spacing of 802.11ax; that of earlier frames is four times as wide
_FIELDS = ("LLTF", "HT20", "HT20-STBC", "HT40", "HT40-STBC", "HE20")
_OCCUPIED = {"LLTF": (1, 26), "HT20": (1, 28), "HT40": (2, 58), "HE20": (2, 122)}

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


class Layout(NamedTuple):
    name: str
    training: str  # the first field, whose tones all layouts number alike
    slots: Indices  # the useful ones, in frequency order
    nulls: Indices
    tones: NDArray[np.int64]  # for each useful slot, its training field and its place in it
    offsets_hz: NDArray[Any] | None = None  # from the primary channel's centre
    freq_hz: NDArray[Any] | None = None
    twelve_bit: bool = False

    def unpack(self, buffers: Packets) -> Packets:
        """Decode packets whose `csi` is still [packets, antennas, values]."""
        values, marks = buffers.csi.reshape(-1, buffers.csi.shape[2]), None
        if len(self.nulls) and ":" not in buffers.sender:
            # The first ESP32 leaves the frame's length in the first word, which ends in 0.
            low, middle, high, last = buffers.csi[:, 0, :4].T.astype(float, order="C")
            marks = (256 * middle + low) * ((high > 0) & (last == 0))
        if self.twelve_bit:
            octets = values[:, :104].astype(np.int32)
            values = ((octets[:, 0::2] & 0xFF | (octets[:, 1::2] & 0x0F) << 8) ^ 0x800) - 0x800
        csi = pick(_compact(values), self.slots).reshape(*buffers.csi.shape[:2], -1)
        own = {"layout": self.name, "tones": self.tones, "freq_hz": self.freq_hz}
        kind = "" if self.training else f"{len(self.slots)}-tones"
        return buffers.but(csi=csi, marks=marks, kind=kind, training=self.training, **own)


def unpack(buffers: Packets) -> Iterator[Packets]:
    """As `Layout.unpack`, each in the layout that it has."""
    layouts, choice, _ = match_layouts(buffers.csi[:, 0], buffers.hints)
    for index in (chosen := np.bincount(choice).nonzero()[0].tolist()):
        layout = layouts[index] if layouts else plain_layout(np.arange(buffers.csi.shape[2] // 2))
        yield layout.unpack(buffers[choice == index] if chosen[1:] else buffers)


def plain_layout(slots: Indices) -> Layout:
    """Pairs that some other program has already put in order."""
    return Layout(f"{len(slots)} tones", "", slots, slots[:0], slots)


def channel_hz(channel: int | None) -> float | None:
    if channel is None or not (1 <= channel <= 14 or 32 <= channel <= 177):
        return None
    return 2484e6 if channel == 14 else (2407e6 if channel < 14 else 5000e6) + 5e6 * channel


def match_layouts(values: NDArray[Any], hints: Hints) -> tuple[list[Layout], Indices, Real]:
    """Find the layout of each buffer in [packets, size].

    Returns the candidates (none for an unknown size), each buffer's index into them, and the
    share of that layout's null slots that are full all the same.
    """
    if values.shape[1] not in SIZES:
        return [], np.zeros(len(values), np.intp), np.ones(len(values), np.float32)
    layouts, nulls, clean_costs = _candidates(values.shape[1], hints)
    choice, leaks = best_layouts(_compact(values), nulls, clean_costs)
    if values.shape[1] == 106:  # Their nulls do not tell 8 bits from 12.
        # High bytes never exceed 15. Nor do a weak 8-bit frame's, but that has an empty DC slot.
        low, high = values[:, 0:104:2], values[:, 1:104:2]
        weak = ~values[:, 52:54].any(axis=1) & ((low > -32) & (low < 32)).all(axis=1)
        twelve_bit = ((high >= 0) & (high <= 15)).all(axis=1) & ~weak
        choice = (twelve_bit != layouts[0].twelve_bit).astype(np.intp)
    return layouts, choice, leaks


def _compact(values: NDArray[Any]) -> NDArray[Any]:
    """As the compiled passes take them."""
    return np.ascontiguousarray(values, np.int8 if values.dtype == np.int8 else np.float32)


class _Frame(NamedTuple):
    name: str
    size: int
    fields: dict[str, NDArray[Any]]  # each slot's tone, without STBC's second field
    hints: Hints
    rarity: float = 0.0
    raw: bool = True  # straight from the driver, so that the first word may be invalid


def _frames() -> Iterator[_Frame]:
    def older(secondary: int, *ht_wide_stbc: Any) -> Hints:
        return Hints(secondary, *ht_wide_stbc)._replace(he_chip=False)

    # ESP32, S2, S3 and C3. Without a secondary channel a field starts at DC; with one it ascends.
    ascending, newer = np.arange(-32, 32), Hints(he_chip=True)
    from_dc, lltf = np.roll(ascending, 32), {"LLTF": ascending}
    for side, (order, tones) in enumerate((("from DC", from_dc), ("ascending", ascending))):
        yield _Frame(f"LLTF {order}", 128, {"LLTF": tones}, older(side))
        both = {"LLTF": tones, "HT20": tones}
        yield _Frame(f"LLTF+HT20 {order}", 256, both, older(side, True, False))
    both = {"LLTF": from_dc, "HT20-STBC": from_dc}
    yield _Frame("LLTF+HT20 STBC from DC", 384, both, older(0, True, False, True))
    for size, first, rarity in ((380, -32, 0), (376, -30, 0), (380, -30, 1), (256, -30, 1)):
        field, hints = "HT20-STBC" if size > 256 else "HT20", older(1, True, False, size > 256)
        both = lltf | {field: np.arange(first, 31)}
        yield _Frame(f"LLTF+{field} from {first}", size, both, hints, rarity)
    ht40, stbc40 = {"HT40": np.r_[0:64, -64:0]}, {"HT40-STBC": np.r_[0:61, -60:0]}
    yield _Frame("LLTF+HT40", 384, lltf | ht40, older(1, True, True, False))
    yield _Frame("HT40 from DC", 256, ht40, older(1, True, True, False), rarity=2)
    for size in (612, 372):
        yield _Frame("LLTF+HT40 STBC", size, lltf | stbc40, older(1, True, True, True))
        yield _Frame("HT40 STBC from DC", size - 128, stbc40, older(1, True, True, True))

    # C5, C61 and C6: one field, ascending, and twice over with STBC.
    for chip, slots in (("C6", 64), ("C6", 128), ("C5", 57), ("C5", 117)):
        for stbc in (False, True):
            field, tones = f"HT{40 if slots > 64 else 20}{'-STBC' * stbc}", np.arange(slots)
            hints, size = Hints(None, True, slots > 64, stbc, True), 2 * slots * (1 + stbc)
            yield _Frame(f"{chip} {field}", size, {field: tones - slots // 2}, hints, rarity=2)
    yield _Frame("C6 LLTF", 128, lltf, Hints(ht=False, he_chip=True), rarity=1)
    yield _Frame("C6 HE20", 512, {"HE20": np.arange(-128, 128)}, newer)
    yield _Frame("C5 HE20", 490, {"HE20": np.arange(-122, 123)}, newer)
    yield _Frame("C5 LLTF", 106, {"LLTF": np.arange(-26, 27)}, newer)
    for size in (106, 52):
        yield _Frame("C5 LLTF 12-bit", size, {"LLTF": np.r_[-26:0:2, 2:27:2]}, newer, raw=False)

    # esp-csi's console_test removes the nulls itself.
    lltf = {"LLTF": np.r_[-26:0, 1:27]}
    yield _Frame("LLTF packed", 104, lltf, Hints(), raw=False)
    for size, field in ((216, "HT20"), (328, "HT40"), (328, "HT20-STBC"), (552, "HT40-STBC")):
        both = lltf | {field: np.r_[-57:-1, 2:58] if "40" in field else np.r_[-28:0, 1:29]}
        hints = Hints(None, True, "40" in field, "STBC" in field)
        yield _Frame(f"LLTF+{field} packed", size, both, hints, raw=False)


_FRAMES = tuple(_frames())
SIZES = frozenset(frame.size for frame in _FRAMES)


@lru_cache(maxsize=256)
def _candidates(size: int, hints: Hints) -> tuple[list[Layout], NDArray[Any], NDArray[Any]]:
    """The layouts of one size, cheapest first, with what `best_layouts` needs of them."""
    told, found = (hints.secondary and 1, *hints[1:5]), []
    for frame in (frame for frame in _FRAMES if frame.size == size):
        pairs = zip(told, frame.hints, strict=False)
        wrong = sum(None not in pair and pair[0] != pair[1] for pair in pairs)
        layout = _build(frame, hints)
        found.append((frame.rarity + _WRONG_HINT * wrong - len(layout.nulls), layout))
    costs, layouts = zip(*sorted(found, key=lambda entry: entry[0]), strict=True)
    nulls = np.full((len(layouts), size // 2), -1, np.intp)
    for row, layout in zip(nulls, layouts, strict=True):
        row[: len(layout.nulls)] = layout.nulls
    return list(layouts), nulls, np.array(costs, np.float32)


def _build(frame: _Frame, hints: Hints) -> Layout:
    # Logs of the newer chips omit the side. A wrong guess moves the wavelength by under 1%.
    channel = 5 if hints.channel is None else hints.channel
    usually_above = channel <= 4 or (channel >= 36 and channel // 4 % 2 == 1)
    above = hints.secondary == 1 if hints.secondary else usually_above
    grid, numbers, useful = [], [], []
    for field, labels in frame.fields.items():
        lowest, highest = _OCCUPIED[field[:4]]
        centre = (32 if above else -32) if field.startswith("HT40") else 0
        grid.append(labels if field == "HE20" else 4 * (labels + centre))
        numbers.append(labels + FIELD_TONES * _FIELDS.index(field) if grid[1:] else grid[0])
        useful.append((np.abs(labels) >= lowest) & (np.abs(labels) <= highest))
    steps, tones, used = np.concatenate(grid), np.concatenate(numbers), np.concatenate(useful)
    doubled = frame.hints.stbc and 2 * (len(used) + len(useful[-1])) <= frame.size
    filled = np.concatenate([used, useful[-1]]) if doubled else used
    nulls, name = np.flatnonzero(~filled[2:]) + 2, frame.name  # the first word can hold anything
    if frame.raw and not frame.hints.he_chip and not hints.first_word_valid and used[:2].any():
        used[:2], name = False, f"{name}, no first word"
    slots = np.flatnonzero(used)[np.argsort(steps[used], kind="stable")]
    offsets_hz, centre_hz = steps[slots] * _GRID_HZ, channel_hz(hints.channel)
    freq_hz = centre_hz + offsets_hz if centre_hz else None
    first, twelve_bit = next(iter(frame.fields)), frame.size == 106 and not frame.raw
    return Layout(name, first, slots, nulls, tones[slots], offsets_hz, freq_hz, twelve_bit)
