"""What columns are called: the known loggers' rows, and the names that people give their own."""

import re
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wibreath.arrays import Indices
from wibreath.io.esp32.layouts import SIZES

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

_ROLES = (
    r"(?P<sender>((src|source|sender|tx|from|transmitter)_?)?mac(_?addr(ess)?)?|bssid|"
    r"src|source|sender|transmitter|(tx|sender|link)_id)|"
    r"(?P<receiver>(node|device|sensor|board|receiver|esp)(_?(id|name|mac))?|rx_(id|mac)|port)|"
    r"(?P<length>((csi|data|buf)_?)?len(gth)?)|"
    r"(?P<channel>(primary_|wifi_)?channel|channel_primary|ch|chan)|"
    r"(?P<secondary>secondary(_channel)?|channel_secondary|second)|"
    r"(?P<sig_mode>sig_mode)|(?P<bandwidth>bandwidth|cwb|bw)|(?P<stbc>stbc)|"
    r"(?P<antenna>(rx_)?ant(enna)?(_(id|idx|index))?)|(?P<first_word>first_word(_invalid)?)|"
    r"(?P<rssi>rssi(_dbm)?)|(?P<sequence>seq(uence)?(_?(num|number|no|id))?|id)"
)
_DATA = r"(^|_)(csi|data|raw|buf(fer)?|values?|iq|payload|amp(litude)?s?|samples)(_|$)"
_NOT_DATA = r"len|size|count|num|type|time|rate|valid|format|(^|_)n_"
_TIME = (
    r"time|stamp|clock|epoch|elapsed|millis|micros|tsf|zeit|tiempo|temps|date|unix|"
    r"(^|_)(t|ts|s|secs?|seconds|ms|us|ns|msec|usec)$|^ts?_"
)
_COUNTER = r"seq|count|index|idx|num|frame|packet|sample|len|(^|_)(id|no|n)$"
_TICKS_PER_S = (
    (r"(^|_)(ns|nsecs?|nanos\w*)$", 1e9),
    (r"(^|_)(us|usecs?|micros\w*)$|tsf", 1e6),
    (r"(^|_)(ms|msecs?|millis\w*)$", 1e3),
    (r"(^|_)(s|secs?|seconds)$", 1.0),
    (r"(^|_)(mins?|minutes)$", 1 / 60),
)
_PARTS = {
    "real": {"re", "real", "r", "i"},
    "imaginary": {"im", "imag", "imaginary", "img", "q"},
    "decibels": {"db", "dbm"},
    "amplitude": {"amp", "amplitude", "amplitudes", "amps", "mag", "magnitude", "abs"},
    "phase": {"phase", "phases", "ph", "pha", "angle"},
}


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


@lru_cache(maxsize=1024)
def normalise(name: str) -> str:
    """`rxTime (µs)` becomes `rx_time_us`. The capital in dB or mS starts no word."""
    name = re.sub("[\u00b5\u03bc\ufffd](?=[sS])", "u", name)
    name = re.sub(r"(?<![A-Za-z])(dBm?|[mun]S(ecs?)?)(?![a-z])", lambda u: u[0].lower(), name)
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", "_", name, flags=re.ASCII).lower().strip("_")


@lru_cache(maxsize=1024)
def role_of(name: str) -> str | None:
    return match.lastgroup if (match := re.fullmatch(_ROLES, name)) else None


def data_columns(header: list[str]) -> list[int]:
    return [i for i, n in enumerate(header) if re.search(_DATA, n) and not re.search(_NOT_DATA, n)]


def names_time(name: str) -> bool:
    return bool(re.search(_TIME, name)) and not name.endswith("_set")


def names_counter(name: str) -> bool:
    return bool(re.search(_COUNTER, name)) and not names_time(name)


@lru_cache(maxsize=1024)
def ticks_per_s(name: str) -> float | None:
    """The unit that a time column's name states. A title's "60 s" is a length, not a unit."""
    if re.search(r"_\d+_[a-z]+$", name):
        return None
    return next((ticks for pattern, ticks in _TICKS_PER_S if re.search(pattern, name)), None)


@lru_cache(maxsize=1024)
def part_of(name: str) -> str | None:
    """Whether a name says that it holds one of the `_PARTS`."""
    return next((part for part, known in _PARTS.items() if _words(name) & known), None)


def _words(name: str) -> set[str]:
    return set(re.findall(r"csi|[a-z]+", name))


class Spread(NamedTuple):
    """A header's columns for the single values, such as csi_0 to csi_127."""

    start: int
    stop: int
    order: Indices  # which of them make up a buffer
    part: str | None  # one of the `_PARTS`, if that is all there is


def find_spread(header: list[str]) -> Spread | None:
    stems = [re.sub(r"\d+", "#", name) for name in header]
    repeated = {stem for stem, count in Counter(stems).items() if "#" in stem and count >= 16}
    numbered = [index for index, stem in enumerate(stems) if stem in repeated]
    # pandas numbers every column that has no name, the time included.
    usual = len(numbered) in SIZES or 2 * len(numbered) in SIZES
    if not numbered or (repeated == {"#"} and not usual):
        return None
    start, stop = numbered[0], numbered[-1] + 1
    parts = [part_of(stem) for stem in stems[start:stop]]
    if set(parts) == {"real"}:  # beside r, an i is not the I of I and Q
        parts = ["imaginary" if "i" in _words(stem) else "real" for stem in stems[start:stop]]
    # Go by the names' numbers, unless they repeat, as they do once a minus sign is lost.
    numbers = [[int(n[:9]) for n in re.findall(r"\d+", name)] for name in header[start:stop]]
    ranks = list(range(stop - start))
    if len(set(header[start:stop])) == stop - start:
        ranks.sort(key=numbers.__getitem__)
    by_part = {part: np.array([n for n in ranks if parts[n] == part], np.intp) for part in _PARTS}
    if len(by_part["real"]) == len(by_part["imaginary"]) > 0:
        return Spread(start, stop, np.c_[by_part["imaginary"], by_part["real"]].ravel(), None)
    if part := next((part for part in ("amplitude", "decibels") if len(by_part[part])), None):
        return Spread(start, stop, by_part[part], part)
    return Spread(start, stop, np.array(ranks), "phase" if set(parts) == {"phase"} else None)
