"""What columns are called: the known loggers' rows, and the names that people give their own."""

import re
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wibreath.io.esp32.layouts import is_known_size

_RX_CTRL = (
    "rssi rate sig_mode mcs bandwidth smoothing not_sounding aggregation stbc fec_coding sgi "
    "noise_floor ampdu_cnt channel secondary_channel local_timestamp ant sig_len rx_state"
)
_RX_CTRL_HE = "rssi rate noise_floor fft_gain agc_gain channel local_timestamp sig_len rx_state"
_CONSOLE = f"type seq timestamp_ms target_seq target mac {_RX_CTRL}"
CSI_TOOL = "esp32-csi-tool"

# The cells from CSI_DATA up to the array. No two of these have as many.
DIALECTS = {
    len(names.split()): (format_name, names.split())
    for format_name, names in (
        ("esp-csi", f"type seq mac {_RX_CTRL} len first_word"),
        ("esp-csi", f"type seq mac {_RX_CTRL_HE} len first_word"),
        ("esp-csi", f"type seq mac {_RX_CTRL_HE} real_time_set real_timestamp len first_word"),
        ("esp-csi-console", f"type seq action_id action mac {_RX_CTRL} len first_word"),
        ("esp-csi-console", f"{_CONSOLE} len first_word"),
        ("esp-csi-console", f"{_CONSOLE} agc_gain fft_gain len first_word"),
        (CSI_TOOL, f"type role mac {_RX_CTRL} real_time_set real_timestamp len"),
    )
}

_ROLES = {
    role: re.compile(pattern)
    for role, pattern in {
        "sender": r"((src|source|sender|tx|from|transmitter)_?)?mac(_?addr(ess)?)?|bssid|"
        r"src|source|sender|transmitter|(tx|sender|link)_id",
        "receiver": r"(node|device|sensor|board|receiver|esp)(_?(id|name|mac))?|rx_(id|mac)|port",
        "length": r"((csi|data|buf)_?)?len(gth)?",
        "channel": r"(primary_|wifi_)?channel|channel_primary|ch|chan",
        "secondary": r"secondary(_channel)?|channel_secondary|second",
        "sig_mode": r"sig_mode",
        "bandwidth": r"bandwidth|cwb|bw",
        "stbc": r"stbc",
        "antenna": r"(rx_)?ant(enna)?(_(id|idx|index))?",
        "first_word": r"first_word(_invalid)?",
        "rssi": r"rssi(_dbm)?",
        "sequence": r"seq(uence)?(_?(num|number|no|id))?|id",
    }.items()
}
_DATA = re.compile(r"(^|_)(csi|data|raw|buf(fer)?|values?|iq|payload|amp(litude)?s?|samples)(_|$)")
_NOT_DATA = re.compile(r"len|size|count|num|type|time|rate|valid|format|(^|_)n_")
_TIME = re.compile(
    r"time|stamp|clock|epoch|elapsed|millis|micros|tsf|zeit|tiempo|temps|date|unix|"
    r"(^|_)(t|ts|s|secs?|seconds|ms|us|ns|msec|usec)$|^ts?_"
)
_COUNTER = re.compile(r"seq|count|index|idx|num|frame|packet|sample|len|(^|_)(id|no|n)$")
_TICKS_PER_S = (
    (re.compile(r"(^|_)(ns|nanos\w*)$"), 1e9),
    (re.compile(r"(^|_)(us|usecs?|micros\w*)$|tsf"), 1e6),
    (re.compile(r"(^|_)(ms|msecs?|millis\w*)$"), 1e3),
    (re.compile(r"(^|_)(s|secs?|seconds)$"), 1.0),
    (re.compile(r"(^|_)(mins?|minutes)$"), 1 / 60),
)
_PARTS = {
    "real": {"re", "real", "r", "i"},
    "imaginary": {"im", "imag", "imaginary", "img", "q"},
    "amplitude": {"amp", "amplitude", "amplitudes", "amps", "mag", "magnitude", "abs"},
    "decibels": {"db", "dbm"},
    "phase": {"phase", "phases", "ph", "pha", "angle"},
}


def is_prose(line: bytes) -> bool:
    """Whether a line reads more like a title than like names: it has a cell of three words."""
    return bool(re.search(rb"\w +\w+ +\w", line))


@lru_cache(maxsize=256)
def is_header(line: bytes) -> bool:
    """Whether a line of words names the values and some other column that we know."""
    header = split_header(line)
    has_values = data_columns(header) or find_spread(header)
    has_others = any(names_time(name) or role_of(name) for name in header)
    return bool(has_values and has_others and re.search(rb"[,;\t|]", line))


def split_header(line: bytes) -> list[str]:
    text = line.decode(errors="replace").strip()
    cells = re.split(r"[,;\t|]", text) if re.search(r"[,;\t|]", text) else text.lstrip("#").split()
    names = [normalise(cell) for cell in cells]
    while names and not names[-1]:
        names.pop()
    return names


def normalise(name: str) -> str:
    """`rxTime (µs)` becomes `rx_time_us`."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", re.sub("[\u00b5\u03bc\ufffd](?=s)", "u", name))
    return re.sub(r"[\W_]+", "_", name.lower(), flags=re.ASCII).strip("_")


@lru_cache(maxsize=1024)
def role_of(name: str) -> str | None:
    return next((role for role, pattern in _ROLES.items() if pattern.fullmatch(name)), None)


def data_columns(header: list[str]) -> list[int]:
    return [i for i, name in enumerate(header) if _DATA.search(name) and not _NOT_DATA.search(name)]


def names_time(name: str) -> bool:
    return bool(_TIME.search(name)) and not name.endswith("_set")


def names_counter(name: str) -> bool:
    return bool(_COUNTER.search(name)) and not names_time(name)


def ticks_per_s(name: str) -> float | None:
    """The unit that a time column's name states. A title's "60 s" is a length, not a unit."""
    if re.search(r"_\d+_[a-z]+$", name):
        return None
    return next((ticks for pattern, ticks in _TICKS_PER_S if pattern.search(name)), None)


def part_of(name: str) -> str | None:
    """Whether a name says that it holds one of the `_PARTS`."""
    return next((part for part, known in _PARTS.items() if _words(name) & known), None)


def _words(name: str) -> set[str]:
    return set(re.findall(r"[a-z]+", name))


class Spread(NamedTuple):
    """A header's columns for the single values, such as csi_0 to csi_127."""

    start: int
    stop: int
    order: NDArray[np.intp]  # which of them make up a buffer
    part: str | None  # one of the `_PARTS`, if that is all there is


def find_spread(header: list[str]) -> Spread | None:
    stems = [re.sub(r"\d+", "#", name) for name in header]
    repeated = {stem for stem, count in Counter(stems).items() if "#" in stem and count >= 16}
    numbered = [index for index, stem in enumerate(stems) if stem in repeated]
    # pandas numbers every column that has no name, the time included.
    usual = is_known_size(len(numbered)) or is_known_size(2 * len(numbered))
    if not numbered or (repeated == {"#"} and not usual):
        return None
    start, stop = numbered[0], numbered[-1] + 1
    parts = [part_of(stem) for stem in stems[start:stop]]
    if set(parts) == {"real"}:  # beside r, an i is not the I of I and Q
        parts = ["imaginary" if "i" in _words(stem) else "real" for stem in stems[start:stop]]
    # Go by the names' numbers, unless they repeat, as they do once a minus sign is lost.
    numbers = [
        [int(digits[:9]) for digits in re.findall(r"\d+", name)] for name in header[start:stop]
    ]
    ranks = list(range(stop - start))
    if len(set(header[start:stop])) == stop - start:
        ranks.sort(key=numbers.__getitem__)
    real, imaginary, amplitude = (
        np.array([rank for rank in ranks if parts[rank] == part], np.intp)
        for part in ("real", "imaginary", "amplitude")
    )
    if len(real) and len(real) == len(imaginary):
        return Spread(start, stop, np.column_stack([imaginary, real]).ravel(), None)
    if len(amplitude):
        return Spread(start, stop, amplitude, "amplitude")
    alone = parts[0] if set(parts) in ({"phase"}, {"decibels"}) else None
    return Spread(start, stop, np.array(ranks), alone)
