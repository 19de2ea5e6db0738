"""Lines split into cells: the front of the compiled scanner, and the rare cells it leaves to us."""

import binascii
import re
from contextlib import suppress
from datetime import date
from functools import cache, lru_cache

from wibreath.io.text._scan import scan

NUMBER, EMPTY, WORD, MAC, DATE_TIME, TIME_OF_DAY, TIME_OF_HOUR = range(KINDS := 7)
WRITTEN_TIMES = {DATE_TIME: None, TIME_OF_DAY: 86_400.0, TIME_OF_HOUR: 3600.0}  # and their periods


class Lines:
    """The lines of a text that are not blank. Positions index `values` and `kinds`.

    Attributes:
        values: Each cell's number, MAC address, seconds, or index into `words`.
        begin, end: Each line's bytes in the text.
        first, stop: Its cells.
        open, close: Those of its first array: a list in brackets, base64 or hex.
        marker: The position of its last CSI_DATA.
        arrays, markers: How many arrays and markers it has.
        cut: Whether an array lacks its closing bracket.
    """

    def __init__(self, text: bytes) -> None:
        table, self.values, self.kinds, self.words = scan(text, read_cell)
        self.begin, self.end, self.first, self.stop, self.open, self.close = table.T[:6]
        self.arrays, self.marker, self.markers = table.T[6:9]
        self.text, self.cut = text, table.T[10] != 0

    def line(self, index: int) -> bytes:
        return self.text[self.begin[index] : self.end[index]]


_END = rb"""(?=[\s,;|"'\])}>]|: )"""
_DATE_TIME = (
    rb"(?:(?P<date>\d{4}(?P<mark>[-/.]?)\d\d?(?P=mark)\d\d?)[T _]|"
    rb"\d\d?[-/.](?:\d\d?|[A-Za-z]{3})[-/.]\d{2,4},? +)?"
    rb"(?P<hour>\d\d?)(?P<colon>(?(date)[-:]?|:))(?P<minute>\d\d)(?:(?P=colon)(?P<second>\d\d)"
    # A comma marks decimals only where it cannot be the delimiter.
    rb"""(?:[.:_](?P<part>\d+)|,(?P<comma>\d+)(?=[;\t"\]]| [-A-Za-z]))?|(?<=:\d\d))"""
    rb"(?: ?(?P<half>[AaPp])[Mm])?(?:Z| UTC|(?P<zone>[-+]\d\d):?\d\d)?" + _END
)
_MINUTES = rb"""(\d\d?):(\d\d)(?:\.|,(?=\d+[;\t"]))(\d+)""" + _END  # a spreadsheet's mm:ss.0
_LOCAL_NUMBER = (
    rb"(?:(?P<grouped>-?\d{1,3}(?P<mark>[,.'])\d{3}(?=[,.']\d)(?:(?P=mark)\d{3})*)"
    rb"(?:(?!(?P=mark))[.,](?P<part>\d+))?|(?P<decimal>-?\d+,\d+(?:[eE][-+]?\d+)?))" + _END
)
_ENCODED = (
    rb"(?:(?:0x)?((?:[0-9a-f]{2}){32,}|(?:[0-9A-F]{2}){32,})|[A-Za-z0-9+/]{64,}={0,2})" + _END
)
_compiled = cache(re.compile)  # A board's own log needs none of them.


def read_cell(text: bytes, at: int) -> tuple[int, float | bytes, int] | None:
    """The kind, value and end of a date, a number in a local style, or base64 or hex."""
    if match := _compiled(_MINUTES).match(text, at):
        return TIME_OF_HOUR, 60 * int(match[1]) + float(b"%s.%s" % match.group(2, 3)), match.end()
    if match := _compiled(_DATE_TIME).match(text, at):
        return *_seconds(match), match.end()
    if match := _compiled(_LOCAL_NUMBER).match(text, at):
        if match["decimal"]:
            return NUMBER, float(match["decimal"].replace(b",", b".")), match.end()
        digits = match["grouped"].replace(match["mark"], b"") + b"." + (match["part"] or b"")
        return NUMBER, float(digits), match.end()
    if match := _compiled(_ENCODED).match(text, at):
        with suppress(binascii.Error):
            data = binascii.a2b_hex(match[1]) if match[1] else binascii.a2b_base64(match[0])
            return NUMBER, data, match.end()
    return None


def _seconds(match: re.Match[bytes]) -> tuple[int, float]:
    """Only differences matter, so a date that could be day or month first is left out."""
    written, _, hours, _, minute, second, part, comma, half, zone = match.groups()
    hour = int(hours) % 12 + 12 * (half in b"Pp") if half else int(hours)
    # The zone changes in the night when summer time starts.
    seconds = 3600 * (hour - int(zone or 0)) + 60 * int(minute) + int(second or 0)
    fraction, day = float(b"0." + (part or comma or b"")), _day(written) if written else None
    return TIME_OF_DAY if day is None else DATE_TIME, 86_400 * (day or 0) + seconds + fraction


@lru_cache(maxsize=16)
def _day(text: bytes) -> int | None:
    parts = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.split(rb"\D", text)
    try:
        return (date(*map(int, parts)) - date(1970, 1, 1)).days
    except ValueError:
        return None
