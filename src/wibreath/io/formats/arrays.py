"""CSI as an array, in an .npz, .npy or .mat file: which array, along which axes, and when."""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from wibreath.errors import WibreathError
from wibreath.io import source, values
from wibreath.io._values import pick
from wibreath.io.esp32.layouts import Hints, fits_a_layout, is_known_size, to_packets
from wibreath.io.packets import MAX_TONES, Context, Packets, tally
from wibreath.io.text import names, timing

if TYPE_CHECKING:
    from wibreath.io.archives import Array

NAME = "npz"
MAX_ANTENNAS = 64
MAX_PACKETS = 30_000_000

_AXES = ("packets", "antennas", "tones", "streams", "parts")
_USUAL_TONES = (30, 51, 53, 56, 57, 90, 108, 117, 180, 242, 270)  # beside an ESP32's sizes
_FEWEST_TONES = 16
_BLOCK_BYTES = 4 << 20
_SAMPLE = 64  # packets
_IMPLAUSIBLE_STEP_S = 4.0

_Arrays = dict[str, "Array"]


def recognise(head: bytes) -> bool:
    return head.startswith((*source.ZIP, b"\x93NUMPY", b"MATLAB 5"))


def decode(files: Iterator[source.Source], context: Context) -> Iterator[list[Packets]]:
    from wibreath.io.archives import arrays_in

    end_s = 0.0
    for file in files:
        with file.seekable() as stored:
            context.format, arrays = arrays_in(stored)
            csi = _find_csi(arrays)
            clock, freq_hz = _find_clock(arrays, csi), None
            if "freq_hz" in arrays:
                freq_hz = _whole(arrays["freq_hz"], MAX_TONES).real.astype(float).ravel()
            axes = _find_axes(csi.shape, clock and arrays[clock].size, freq_hz, context)
            count, wrap_s = _count_packets(csi, axes), None
            if clock:
                stamps, wrap_s = _read_clock(clock, _whole(arrays[clock]).ravel(), context)
            elif "duration_ms" in arrays and (span_s := _duration_s(arrays["duration_ms"])):
                context.assume("the packets are evenly spaced over duration_ms")
                stamps = end_s + span_s / max(count - 1, 1) * np.arange(count + 1)
                end_s = stamps[-1]
            elif context.rate_hz:
                stamps = np.zeros(count)
            else:
                raise WibreathError("it has no array t: give the packet rate with --rate")
            model = Packets(stamps, np.empty(0, np.complex64), np.arange(0), freq_hz, wrap_s=wrap_s)
            yield from _packets(_blocks(csi, axes), model, context)


def _count_packets(csi: "Array", axes: list[str]) -> int:
    count, tones = (csi.shape[axes.index(axis)] for axis in ("packets", "tones"))
    if count > MAX_PACKETS or tones > MAX_TONES or csi.size > count * tones * MAX_ANTENNAS:
        raise WibreathError(
            f"its csi has shape {csi.shape}, and the limits are {MAX_PACKETS} packets, "
            f"{MAX_ANTENNAS} antennas and {MAX_TONES} subcarriers"
        )
    return count


def _whole(array: "Array", most: float = math.inf) -> NDArray[Any]:
    if array.size > most:
        raise WibreathError(f"an array of shape {array.shape} is over the limit of {most} values")
    if array.dtype.kind not in "cfiu":
        raise WibreathError(f"an array holds {array.dtype}, which is not a usable number")
    return array if isinstance(array, np.ndarray) else array.whole()


def _duration_s(array: "Array") -> float:
    duration_ms = float(_whole(array).real.ravel()[0]) if array.size == 1 else 0.0
    return duration_ms / 1e3 if 0 < duration_ms < 1e12 else 0.0


def _find_csi(arrays: _Arrays) -> "Array":
    tables = [name for name, own in arrays.items() if own.size > max(own.shape, default=1)]
    parts = {names.part_of(names.normalise(name)): name for name in tables}
    named = [name for name in tables if "csi" in name.lower() and name != parts.get("phase")]
    if "csi" in arrays or len(arrays) == 1:
        csi = arrays.get("csi", next(iter(arrays.values())))
    elif {"real", "imaginary"} <= parts.keys():
        most = source.MAX_WHOLE_BYTES // 16
        real, imaginary = (_whole(arrays[parts[part]], most) for part in ("real", "imaginary"))
        csi = real + 1j * imaginary if real.shape == imaginary.shape else real[:0]
    elif len(named) == 1 or "amplitude" in parts:
        csi = arrays[named[0] if len(named) == 1 else parts["amplitude"]]
    else:
        raise WibreathError(f"it has no array named csi, only {', '.join(list(arrays)[:8])}")
    if csi.dtype.kind not in "cfiu":
        raise WibreathError(f"its csi holds {csi.dtype}, not numbers: save it as one plain array")
    if not 2 <= len(csi.shape) <= len(_AXES) or not csi.size:
        raise WibreathError(
            f"its csi has shape {csi.shape}, not packets x (antennas x) subcarriers"
        )
    return csi


def _find_clock(arrays: _Arrays, csi: "Array") -> str | None:
    for name in ["t"] if "t" in arrays else filter(names.names_time, map(str, arrays)):
        own = arrays[name]
        is_row = own.size == max(own.shape, default=0)
        if is_row and own.size in csi.shape and (name == "t" or own.size > 1):
            return name
        if name == "t":
            raise WibreathError(f"its t has shape {own.shape}, but its csi has shape {csi.shape}")
    return None


def _read_clock(
    name: str, ticks: NDArray[Any], context: Context
) -> tuple[NDArray[np.float64], float | None]:
    ticks = ticks.real.astype(float)
    ticks[~(np.abs(ticks) < 1e30)] = np.nan
    sample = ticks[np.isfinite(ticks)][: 4 * _SAMPLE]
    if name == "t" and not context.time_unit:
        if len(sample) > 8 and np.median(np.diff(sample)) >= _IMPLAUSIBLE_STEP_S:
            raise WibreathError("its t is not in seconds: give its unit with --time-unit")
        return ticks, None
    if unit := len(sample) and timing.unit_of(sample, names.normalise(name), context.time_unit):
        if unit.remark:
            context.assume(unit.remark)
        return ticks / unit.ticks_per_s, unit.wrap_s
    if not context.rate_hz:
        raise WibreathError(f"its {name} is no usable time: give --time-unit or --rate")
    return np.zeros(len(ticks)), None


def _find_axes(
    shape: tuple[int, ...], count: Any, freq_hz: NDArray[np.float64] | None, context: Context
) -> list[str]:
    """What each axis runs over, given how many stamps and frequencies there are, if known."""
    if context.axes:
        axes = context.axes.replace(" ", "").split(",")
        known = {"packets", "tones"} <= set(axes) <= set(_AXES)
        if not known or not len(set(axes)) == len(axes) == len(shape):
            raise WibreathError(
                f"its csi has shape {shape}, so --axes needs {len(shape)} of {','.join(_AXES)}, "
                "with packets and tones among them"
            )
        if count and count != shape[axes.index("packets")]:
            raise WibreathError(f"its csi has shape {shape}, but it has {count} times")
        return axes

    def usual(size: int) -> bool:
        return size <= 4 or size in _USUAL_TONES or is_known_size(size) or is_known_size(2 * size)

    longest = max(range(len(shape)), key=shape.__getitem__)
    turned = usual(shape[0]) and not usual(shape[longest]) and shape[longest] > _SAMPLE
    packets = shape.index(count) if count else longest * turned
    rest = [axis for axis in reversed(range(len(shape))) if axis != packets]
    fits = [axis for axis in rest if freq_hz is not None and shape[axis] == len(freq_hz)][:1]
    fits = fits or [axis for axis in rest if shape[axis] >= _FEWEST_TONES] or rest[:1]
    if fits[1:] and not (packets == 0 and fits[0] == len(shape) - 1 == 2 and shape[2] > shape[1]):
        sizes = " or ".join(str(shape[axis]) for axis in fits)
        raise WibreathError(
            f"its csi has shape {shape}, and the tones may be the axis of {sizes}: "
            "name the axes in their order, as in --axes packets,tones,antennas"
        )
    # csiread puts receivers before streams, and the CSI Tool the fewer streams first.
    others = sorted(sorted(set(rest) - {fits[0]}), key=lambda axis: -shape[axis])
    if len(others) == 3:
        others.sort()
    by_axis = {packets: "packets", fits[0]: "tones"}
    by_axis |= dict(zip(others, ("antennas", "streams", "parts"), strict=False))
    axes = [by_axis[axis] for axis in range(len(shape))]
    if axes not in (["packets", "tones"], ["packets", "antennas", "tones"]):
        context.assume(f"the axes of {shape} are {','.join(axes)} (if not, give --axes)")
    return axes


def _blocks(csi: "Array", axes: list[str]) -> Iterator[NDArray[Any]]:
    """Each as [packets, antennas, tones, streams, parts]."""
    sizes = dict(zip(axes, csi.shape, strict=True))
    if isinstance(csi, np.ndarray) or csi.column_major or axes[0] != "packets":
        csi = np.moveaxis(_whole(csi), axes.index("packets"), 0)
    order = ["packets", *(axis for axis in axes if axis != "packets")]
    count, size = csi.shape[0], math.prod(csi.shape[1:])
    step = max(_BLOCK_BYTES // (8 * size), _SAMPLE // 8)
    for first in range(0, count, step):
        rows = min(step, count - first)
        block = csi[first : first + rows] if isinstance(csi, np.ndarray) else csi.take(rows * size)
        block = block.reshape(rows, *csi.shape[1:])
        block = block.transpose([order.index(axis) for axis in _AXES if axis in order])
        yield block.reshape(rows, *(sizes.get(axis, 1) for axis in _AXES[1:]))


def _packets(
    blocks: Iterator[NDArray[Any]], model: Packets, context: Context
) -> Iterator[list[Packets]]:
    """`model` has the stamps of all the packets."""
    first, barren_bytes, convert = 0, 0, None
    for block in blocks:
        with np.errstate(over="ignore", invalid="ignore"):
            block = block.astype(np.complex64 if block.dtype.kind == "c" else np.float32)
            usable = np.abs(block) < 1e15
        block[~usable] = 0
        stamps, first = model.stamps[first : first + len(block)], first + len(block)
        filled = block.any(axis=(1, 2, 3, 4))
        if convert is None and filled.any():
            # Some tools mark null tones with NaN.
            needed = usable[filled].any(axis=0)
            convert = _converter(block[filled][: 8 * _SAMPLE], model, context)
        sound = (usable | ~needed).all(axis=(1, 2, 3, 4)) if convert else np.ones_like(filled)
        good = sound & filled & np.isfinite(stamps)
        tally(context.rejected, "damaged value", (~sound).sum())
        tally(context.rejected, "empty CSI", (sound & ~filled).sum())
        tally(context.rejected, "corrupt timestamp", (sound & filled & ~good).sum())
        barren_bytes = 0 if good.any() else barren_bytes + block.nbytes
        if barren_bytes > source.MAX_BARREN_BYTES:
            raise source.BarrenError(f"{barren_bytes >> 20} MiB in a row hold no usable packet")
        if convert and good.any():
            yield convert(stamps[good], block if good.all() else block[good])


def _converter(
    sample: NDArray[Any], model: Packets, context: Context
) -> Callable[[NDArray[np.float64], NDArray[Any]], list[Packets]]:
    """Learn from some packets what their numbers mean."""
    is_real = sample.dtype.kind != "c"
    # An axis of two may hold the real and the imaginary part, or an amplitude and a phase.
    pairs = [axis for axis in (4, 3, 1) if is_real and sample.shape[axis] == 2]
    parts = next((axis for axis in pairs if _holds_parts(sample, axis, context.values)), None)
    antennas = _first_stream(sample, parts).any(axis=(0, 2))  # csiread pads with zeros
    rows = _first_stream(sample, parts)[:, antennas]
    if not antennas.any():
        raise WibreathError("the first stream of its csi is empty: name the axes with --axes")
    meaning = values.interpret(rows[:_SAMPLE, 0], context.values) if is_real else None
    in_pairs = bool(meaning and meaning.kind == values.IQ)
    raw = meaning is not None and in_pairs and fits_a_layout(meaning.to_pairs(rows[:, 0]))
    if meaning and not context.values and (in_pairs or meaning.remark):
        what = "an ESP32's raw buffers" if raw else "pairs of real and imaginary parts"
        context.assume(f"the values are {meaning.remark or what} (if not, give --values)")

    def to_csi(rows: NDArray[Any]) -> NDArray[Any]:
        if meaning is None:
            return rows
        pairs: NDArray[Any] = np.ascontiguousarray(
            meaning.to_pairs(rows.reshape(-1, rows.shape[2])), np.float32
        )
        if not raw:  # A chip has the imaginary part first, and arrays the real one.
            real_first = in_pairs and meaning.cells is None
            slots = np.arange(pairs.shape[1] // 2)
            pairs = pairs.view(np.complex64) if real_first else pick(pairs, slots)
        return pairs.reshape(*rows.shape[:2], -1)

    csi, freq_hz = to_csi(rows), None if raw else model.freq_hz
    if freq_hz is not None and (freq_hz.shape != csi.shape[2:] or not np.isfinite(freq_hz).all()):
        raise WibreathError(
            f"its freq_hz has shape {freq_hz.shape}, and must hold a finite number for each of "
            f"{csi.shape[2]} subcarriers"
        )
    tones = np.arange(csi.shape[2]) if freq_hz is None else freq_hz.argsort(kind="stable")
    tones = tones[values.measured_tones(csi)[tones]]

    def convert(stamps: NDArray[np.float64], block: NDArray[Any]) -> list[Packets]:
        csi, rows = to_csi(_first_stream(block, parts)[:, antennas]), np.arange(len(block))
        if raw:
            return list(to_packets(stamps, csi, Hints(), rows=rows, wrap_s=model.wrap_s))
        own_hz = None if freq_hz is None else freq_hz[tones]
        return [model.but(stamps=stamps, csi=csi.take(tones, axis=2), rows=rows, freq_hz=own_hz)]

    return convert


def _first_stream(block: NDArray[Any], parts: int | None) -> NDArray[Any]:
    """[packets, antennas, values], with the two parts of each tone side by side."""
    block = block[..., :1] if parts is None else block.swapaxes(parts, 4)
    if parts == 1:
        block = block.swapaxes(1, 3)
    return block[:, :, :, 0].reshape(*block.shape[:2], -1)


def _holds_parts(sample: NDArray[Any], axis: int, chosen: str | None) -> bool:
    try:
        meaning = values.interpret(_first_stream(sample[:_SAMPLE], axis)[:, 0], chosen)
    except values.UnreadableError:
        return False
    if meaning.kind != values.IQ:
        return meaning.cells is not None
    # Two antennas of pairs, or of decibels, make sense without each other.
    alone = _first_stream(sample[:_SAMPLE], None)[:, 0]
    return axis > 1 or not (
        values.is_steady(alone) or values.is_steady(alone[:, ::2], alone[:, 1::2])
    )
