"""CSI as an array, in an .npz, .npy or .mat file: which array, along which axes, and when."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Floats
from wibreath.errors import WibreathError
from wibreath.io import source, values
from wibreath.io.esp32.layouts import SIZES, Hints, match_layouts, unpack
from wibreath.io.packets import FASTEST_HZ, MAX_TONES, Context, Packets
from wibreath.io.text import names, timing
from wibreath.io.text.cells import NUMBER
from wibreath.io.text.shape import Column

NAME = "npz"
MAX_ANTENNAS = 64
MAX_PACKETS = 30_000_000

_LIMITS = f"{MAX_PACKETS} packets, {MAX_ANTENNAS} antennas and {MAX_TONES} subcarriers"
_AXES = ("packets", "antennas", "tones", "streams", "parts")
_USUAL_LENGTHS = {1, 2, 3, 4, 30, 51, 56, 90, 180, 234, 270, *SIZES, *(n // 2 for n in SIZES)}
_FEWEST_TONES = 16
_BLOCK_BYTES = 4 << 20
_SAMPLE = 64  # packets

_Array = Any  # in memory, or an `archives.Stored`


def recognise(head: bytes) -> bool:
    return head.startswith((*source.ZIP, b"\x93NUMPY", b"MATLAB 5"))


def decode(files: Iterator[source.Source], context: Context) -> Iterator[list[Packets]]:
    from wibreath.io.archives import arrays_in

    next_s = 0.0  # where a file continues whose own time starts at 0
    for file in files:
        with file.whole() as stored:
            context.format, arrays = arrays_in(stored)
            csi = _find_csi(arrays, any_name=context.format == "mat" or "arr_0" in arrays)
            clock, freq_hz = _find_clock(arrays, csi), None
            if "freq_hz" in arrays:
                freq_hz = _whole(arrays["freq_hz"], MAX_TONES).real.astype(float).ravel()
            axes = _find_axes(csi.shape, clock and arrays[clock].size, freq_hz, context)
            count, tones = (csi.shape[axes.index(axis)] for axis in ("packets", "tones"))
            if count > MAX_PACKETS or tones > MAX_TONES or csi.size > count * tones * MAX_ANTENNAS:
                raise WibreathError(f"its csi has shape {csi.shape}, and the limits are {_LIMITS}")
            stamps, wrap_s = _read_clock(arrays, clock, count, context)
            stamps += np.nan_to_num(next_s) if stamps[0] == 0 else 0
            next_s = stamps[-1] + (stamps[-1] - stamps[0]) / max(count - 1, 1)
            part = next((names.part_of(names.normalise(n)) for n in arrays if arrays[n] is csi), "")
            told = replace(context, values=context.values or (part if part == "decibels" else None))
            interpret = partial(_Interpretation, freq_hz=freq_hz, context=told)
            yield from _packets(_blocks(csi, axes), stamps, wrap_s, interpret, file.files)


def _packets(
    blocks: Iterator[Any], stamps: Floats, wrap_s: float | None, interpret: Any, files: source.Files
) -> Iterator[list[Packets]]:
    context, reading = files.context, None
    for block in blocks:
        own = Packets(stamps[: len(block)], block, np.arange(len(block)), wrap_s=wrap_s)
        stamps, usable = stamps[len(block) :], np.abs(block) < 1e15
        block[~usable] = 0
        filled = block.any(axis=(1, 2, 3, 4))
        if not reading and filled.any():
            nulls = ~usable[filled].any(axis=0)  # which some tools mark with NaN
            reading = interpret(block[filled][: 8 * _SAMPLE])
        if reading:
            own = context.keep(own, (usable | nulls).all(axis=(1, 2, 3, 4)), "damaged value")
        own = context.keep(own, filled[own.rows], "empty CSI")
        own = context.keep(own, np.isfinite(own.stamps), "corrupt timestamp")
        if own and reading:
            yield reading.decode(own)
        else:
            files.count(block.nbytes, packed=True)


def _whole(array: _Array, most: float = math.inf) -> NDArray[Any]:
    if array.size > most:
        raise WibreathError(f"an array of shape {array.shape} is over the limit of {most} values")
    if array.dtype.kind not in "cfiuMm":
        raise WibreathError(f"an array holds {array.dtype}, which is not a usable number")
    return array if isinstance(array, np.ndarray) else array.whole()


def _find_csi(arrays: dict[str, _Array], any_name: bool) -> _Array:
    tables = [name for name, own in arrays.items() if own.size > max(own.shape, default=1)]
    parts = {names.part_of(names.normalise(name)): name for name in tables}
    named = [name for name in tables if "csi" in name.lower() and name != parts.get("phase")]
    named = named or (tables if any_name else [])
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
        raise WibreathError(f"its csi has shape {csi.shape}, not packets x (antennas x) tones")
    return csi


def _find_clock(arrays: dict[str, _Array], csi: _Array) -> str | None:
    for name in {"t"} & arrays.keys() or [own for own in arrays if names.names_time(own.lower())]:
        own = arrays[name]
        is_row = own.size == max(own.shape, default=0)
        if is_row and own.size in csi.shape and (name == "t" or own.size > 1):
            return name
        if name == "t":
            raise WibreathError(f"its t has shape {own.shape}, but its csi has shape {csi.shape}")
    return None


def _read_clock(
    arrays: dict[str, _Array], name: str | None, count: int, context: Context
) -> tuple[Floats, float | None]:
    """The stamps, and their period if they wrap."""
    if name:
        ticks = _whole(arrays[name]).ravel()
        if ticks.dtype.kind in "Mm":
            return (ticks - np.zeros_like(ticks)).astype("m8[us]") / np.timedelta64(1, "s"), None
        ticks = np.where(np.abs(ticks) < 1e30, ticks.real.astype(float), np.nan)
        cells = ticks[np.isfinite(ticks)][None, : 16 * timing.JUDGED_ROWS] * [[1], [0]]
        clock = [Column(0, NUMBER, ticks, "t_s" if name == "t" else names.normalise(name))]
        unit = cells.size and timing.choose_unit(cells, clock, context.time_unit)
        if unit and name == "t" and unit.ticks_per_s > 1 and not context.time_unit:
            raise WibreathError("its t is not in seconds: give its unit with --time-unit")
        if unit:
            context.assume(unit.remark)
            return unit.to_seconds(ticks[None]), unit.wrap_s
        if cells.size and not context.rate_hz:
            raise WibreathError(f"its {name} gives {timing.refusal(cells, clock)}")
    elif "duration_ms" in arrays:
        span_ms = _whole(arrays["duration_ms"], 1).real.astype(float).sum()
        if (count - 1) / FASTEST_HZ < span_ms / 1e3 < 1e9:
            context.assume("the packets are evenly spaced over duration_ms")
            return span_ms / 1e3 / max(count - 1, 1) * np.arange(count), None
    if not context.rate_hz:
        problem = f"its {name} is no usable time" if name else "it has no array t"
        raise WibreathError(f"{problem}: give the packet rate with --rate")
    return np.zeros(count), None


def _find_axes(shape: tuple[int, ...], count: Any, freq_hz: Any, context: Context) -> list[str]:
    """What each axis runs over, given how many stamps and which frequencies there are, if known."""
    has = f"its csi has shape {shape}"
    if context.axes:
        axes = context.axes.replace(" ", "").split(",")
        known = {"packets", "tones"} <= set(axes) <= set(_AXES)
        if not known or not len(set(axes)) == len(axes) == len(shape):
            needs = f"{len(shape)} of {','.join(_AXES)}, with packets and tones among them"
            raise WibreathError(f"{has}, so --axes needs {needs}")
        if count and count != shape[axes.index("packets")]:
            raise WibreathError(f"{has}, but it has {count} times")
        return axes

    most = max(shape)
    turned = most not in _USUAL_LENGTHS and most > (_SAMPLE if shape[0] in _USUAL_LENGTHS else 2048)
    packets = shape.index(count or (most if turned else shape[0]))
    rest = [axis for axis in reversed(range(len(shape))) if axis != packets]
    fits = [axis for axis in rest if freq_hz is not None and shape[axis] == len(freq_hz)][:1]
    fits = fits or [axis for axis in rest if shape[axis] >= _FEWEST_TONES] or rest[:1]
    if fits[1:] and not (packets == 0 and fits[0] == len(shape) - 1 == 2 and shape[2] > shape[1]):
        sizes = " or ".join(str(shape[axis]) for axis in fits)
        advice = "name the axes in their order, as in --axes packets,tones,antennas"
        raise WibreathError(f"{has}, and the tones may be the axis of {sizes}: {advice}")
    # csiread puts receivers before streams, and the CSI Tool the fewer streams first.
    others = sorted(set(rest) - {fits[0]})
    others.sort(key=lambda axis: shape[axis] == 1 if len(shape) == len(_AXES) else -shape[axis])
    by_axis = dict(zip(others, ("antennas", "streams", "parts"), strict=False))
    by_axis |= {packets: "packets", fits[0]: "tones"}
    axes = [by_axis[axis] for axis in range(len(shape))]
    if axes not in (["packets", "tones"], list(_AXES[:3])) or not (count or shape[0] == most):
        context.assume(f"the axes of {shape} are {','.join(axes)} (if not, give --axes)")
    return axes


def _blocks(csi: _Array, axes: list[str]) -> Iterator[NDArray[Any]]:
    """Each as [packets, antennas, tones, streams, parts], in single precision."""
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
        with np.errstate(over="ignore", invalid="ignore"):
            block = block.astype(np.complex64 if block.dtype.kind == "c" else np.float32)
        yield block.reshape(rows, *(sizes.get(axis, 1) for axis in _AXES[1:]))


class _Interpretation:
    """What the numbers of a file's blocks mean, as learnt from some packets."""

    def __init__(self, sample: NDArray[Any], freq_hz: Any, context: Context) -> None:
        is_real = sample.dtype.kind != "c" or not (sample.imag.any() or sample.real.min() >= 0)
        # An axis of two may hold the real and the imaginary part, or an amplitude and a phase.
        pairs = [axis for axis in (4, 3, 1) if is_real and sample.shape[axis] == 2]
        self._parts = next((n for n in pairs if _holds_parts(sample.real, n, context.values)), None)
        rows = _first_stream(sample, self._parts)
        self._antennas, self._meaning, self._raw = rows.any(axis=(0, 2)), None, False
        self._turned, self._sound = False, None
        if not self._antennas.any():  # csiread pads the others with zeros.
            raise WibreathError("the first stream of its csi is empty: name the axes with --axes")
        if is_real:
            first = rows.real[:, self._antennas.argmax()]
            own = self._meaning = values.interpret(first[:_SAMPLE], context.values)
            if own.kind == values.IQ:
                # An older chip's lone HT field is a C6's, but for starting at DC.
                buffers = own.to_pairs(first)
                self._raw = _are_buffers(buffers)
                if not self._raw and buffers.shape[1] == 128:
                    self._raw = self._turned = _are_buffers(np.roll(buffers, 64, axis=1))
                if self._turned and np.mean(buffers[:, :2] != 0) > 0.25:
                    self._sound = np.setdiff1d(np.arange(-128, 128), 4)  # The first word is no CSI.
            elif own.kind == values.AMPLITUDES and own.cells is None and not context.values:
                self._antennas &= rows.min(axis=(0, 2)) >= 0  # The others hold phases.
            usual = "an ESP32's raw buffers" if self._raw else "pairs of real and imaginary parts"
            if (what := own.remark or (own.kind == values.IQ and usual)) and not context.values:
                context.assume(f"the values are {what} (if not, give --values)")
        csi, hz = self._to_csi(sample), None if self._raw else freq_hz
        if hz is not None and (hz.shape != csi.shape[2:] or not np.isfinite(hz).all()):
            needs = f"a finite number for each of {csi.shape[2]} subcarriers"
            raise WibreathError(f"its freq_hz has shape {hz.shape}, and must hold {needs}")
        tones = np.arange(csi.shape[2]) if hz is None else hz.argsort(kind="stable")
        self._tones = tones[values.measured_tones(csi)[tones]]
        kept = csi.shape[1], len(self._tones)
        if kept != (rows.shape[1], len(tones)) and not is_real:
            context.assume("only {} antennas x {} tones hold a channel".format(*kept))
        self._freq_hz = None if hz is None else hz[self._tones]

    def decode(self, packets: Packets) -> list[Packets]:
        csi = self._to_csi(packets.csi)
        if self._raw:
            csi = np.roll(csi, 64, axis=2) if self._turned else csi
            return [own.on(self._sound) for own in unpack(packets.but(csi=csi, hints=Hints()))]
        return [packets.but(csi=csi.take(self._tones, axis=2), freq_hz=self._freq_hz)]

    def _to_csi(self, block: NDArray[Any]) -> NDArray[Any]:
        """Or to buffers, if they are an ESP32's."""
        rows = _first_stream(block, self._parts).compress(self._antennas, axis=1)
        if (own := self._meaning) is None:
            return rows
        pairs: Any = own.to_pairs(rows.real.reshape(-1, rows.shape[2]))
        if not self._raw:  # A chip has the imaginary part first, and arrays the real one.
            order = 1 if own.kind == values.IQ and own.cells is None else -1
            pairs = np.ascontiguousarray(pairs.reshape(-1, 2)[:, ::order], "f4").view(np.complex64)
        return pairs.reshape(*rows.shape[:2], -1)


def _are_buffers(pairs: NDArray[Any]) -> bool:
    layouts, choice, leaks = match_layouts(pairs, Hints())
    return bool(np.median(leaks) < 0.25 and len(layouts[choice[0]].nulls))


def _first_stream(block: NDArray[Any], parts: int | None) -> NDArray[Any]:
    """[packets, antennas, values], with the two parts of each tone side by side."""
    block = block[..., :1] if parts is None else block.swapaxes(parts, 4)
    block = block.swapaxes(1, 3) if parts == 1 else block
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
    return axis > 1 or not (values.is_steady(alone) or values.is_steady(alone, in_pairs=True))
