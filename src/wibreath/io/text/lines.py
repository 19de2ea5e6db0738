"""From bytes as they arrive to one row on each line, without what terminals and editors add."""

import re
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

from wibreath.errors import WibreathError
from wibreath.io.esp32.layouts import SIZES
from wibreath.io.packets import NOTHING_HEARD, Context
from wibreath.io.text._scan import is_plain
from wibreath.io.text.names import is_header

MAX_LINE_BYTES = 256 * 1024
NO_CSI = "line without CSI"
_TOO_LONG = f"line over {MAX_LINE_BYTES // 1024} KiB"

_HEX_BYTE = rb"(?:0x)?(?:f{6})?([0-9a-f]{1,2})\b"  # printf extends the sign of a char
_HEX_RUN = rb"(?i)(?<![\w.])%s(?P<gap>, ?|[-;: \t])(?:%s(?P=gap)){50,}%s" % ((_HEX_BYTE,) * 3)
_SPACED_COMPLEX = rb" (?<=[\d.] ) *([-+]) *(-?[\d.]+[ij])m?\b"
_JSON_OBJECTS = rb'\s*(?:\[\s*\{|\{\s*\n|\{[^\n\[]*\[\s*\{\s*"(?!re|im)|\{.*?\}\{)'
_NARROWEST, _WIDEST = 60, 320  # of a console
_REPLACED = (
    *(("\ufeff", ""), ("\u2212", "-"), ("\u00a0", " ")),
    *(("\u241b", "\x1b"), ("\u240d", ""), ("\u240a", "")),  # a terminal's pictures of controls
)


class LineBuffer:
    def __init__(self, context: Context) -> None:
        self._context, self._partial = context, b""

    def feed(self, data: bytes) -> list[tuple[bytes, int]]:
        """The lines that are now complete, as texts with the offset of the first in each."""
        data = data.replace(b"\r", b"\n") if b"\r" in data else data
        # Most of a plain text is scanned where it lies, without a copy.
        if not (in_place := len(data) <= MAX_LINE_BYTES and is_plain(data)):
            # Dropping NULs also turns UTF-16 without a byte-order mark into ASCII.
            data = data.replace(b"\0", b"") if b"\0" in data else data
        if not (end := data.rfind(b"\n") + 1):
            self._partial += data if len(self._partial) <= MAX_LINE_BYTES else b""
            return []
        copied = data.find(b"\n") + 1 if in_place else end
        text, self._partial = self._partial + memoryview(data)[:copied], data[end:]
        if len(text) > MAX_LINE_BYTES:
            short = [line for line in text.split(b"\n") if len(line) <= MAX_LINE_BYTES]
            self._context.reject(_TOO_LONG, text.count(b"\n") + 1 - len(short))
            text = b"\n".join(short)
        return [(_without_decoration(text), 0)] + [(data, copied)] * in_place


def _without_decoration(text: bytes) -> bytes:
    """The tests for single bytes spare the slower searches."""
    if not text.isascii():
        text = re.sub(rb"(?:\xc2\xa0|\xe2\x80\xaf)(?=\d{3}(?!\d))", b"", text)  # between thousands
        for old, new in _REPLACED:
            text = text.replace(old.encode(), new.encode())
    if b"(" in text:
        text = re.sub(rb"np\.\w{1,12}\(([^()\n]{1,64})\)", rb"\1", text)  # as NumPy 2 prints a list
    escaped = b"\\" in text or b"^" in text or b"'" in text  # by Python's repr, or a terminal
    if escaped or b"\x1b" in text:
        text = re.sub(rb"(?:\x1b|\^\[|\\x1b|\\033)\[[0-9;?]{0,16}[A-Za-z]", b"", text)  # colours
    return re.sub(rb"""(?m)^b['"]|\\[rn]|\^M""", b"", text) if escaped else text


class Rewriter:
    """For a file whose rows are not one to a line, or not in decimal. It takes whole rows."""

    def __init__(self, row_end: bytes, rewrite: Callable[[bytes], Any], remark: str = "") -> None:
        self._row_end, self._rewrite, self.remark, self._held = row_end, rewrite, remark, b""

    def feed(self, chunk: bytes) -> bytes:
        """An empty chunk ends the file."""
        text = self._held + chunk.translate(None, b"\0\r")
        end = max((found.end() for found in re.finditer(self._row_end, text)), default=0)
        end = len(text) if not chunk or len(text) - end > MAX_LINE_BYTES else end
        self._held = text[end:]
        return self._rewrite(text[:end])


def find_rewriter(chunk: bytes, opens_file: bool) -> Rewriter | None:
    head, tail = (
        part.replace(b"\0", b"").replace(b"\r", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
        for part in (chunk[: 16384 * opens_file], chunk[-16384:])
    )
    if re.match(rb"\s*[\[{]", head):
        if re.match(rb"\s*\[\s*\[(?:[^\[\],]+,){16}", head):
            return Rewriter(between := rb"\]\s*,\s*(?=\[)", partial(_split_json, between, b"[]"))
        if re.match(_JSON_OBJECTS, head) and not re.search(rb'\S\}\n\{"', head):
            return Rewriter(between := rb"\}\s*+,?\s*(?=\{)", partial(_split_json, between, b"{}"))
    lines = tail.split(b"\n")[-60:-1]
    text = b"\n".join(lines)
    lines = [line.rstrip(b" ") if line.endswith(b"  ") else line for line in lines]  # if padded
    if b"+" in text and re.search(_SPACED_COMPLEX, text):
        return Rewriter(rb"\n", partial(re.sub, _SPACED_COMPLEX, rb"\1\2"))
    if is_hex(text[-2048:]) and re.search(_HEX_RUN, text):
        remark = "the values are bytes in hex"
        return Rewriter(rb"\n", partial(re.sub, _HEX_RUN, _as_one_word), remark)
    unclosed = sum(line.rfind(b"[") > line.rfind(b"]") for line in lines)
    if (unclosed or b"[" not in text) and (width := _wrapping_width(lines)):
        remark = f"a console wrapped the rows at column {width}, so they were joined"
        return Rewriter(rb"(?m)^.{0,%d}(?:  )?\n" % (width - 2), partial(_unwrapped, width), remark)
    lists = sum(b"[" in line for line in lines)
    if 2 * unclosed > lists and re.search(rb"\n +[-\d][^\[\n]*\]", text):
        remark = "the lists run over several lines, so those were joined"
        return Rewriter(rb"\].*\n", partial(re.sub, rb"\n(?= +[-\d])", b""), remark)
    return None


def explain_failure(head: bytes, context: Context) -> None:
    """Raise if a file that gave no packet is of a kind that we can name."""
    if len(re.findall(rb"(?m)^[012]:(?:[0-9A-F]{2}:){6}\d+:\r?$", head)) > 2:
        raise WibreathError("its Wi-ESP rows have no CSI: restore the printf of the values")
    if is_hex(head) and not re.search(_HEX_RUN, head):
        raise WibreathError("it is a hex dump: give each packet one line of its own")
    if re.match(rb"\s*[\[{]", head) and context.rejected[_TOO_LONG]:
        raise WibreathError("it is JSON but no list of packets: save it as JSON Lines")
    widest = max(head.splitlines()[::-1], key=lambda line: len(re.findall(rb"[,;\t|]", line)))
    if not context.rejected and is_header(widest.replace(b"\0", b"")):
        raise WibreathError(f"it has a header but no rows: {NOTHING_HEARD}")


def _split_json(between: bytes, brackets: bytes, text: bytes) -> bytes:
    text = re.sub(rb"\A\s*(?:\{[^\[]*)?\[\s*(?=[\[{])", b"", text.replace(b"\n", b" "))
    return re.sub(between, brackets[1:] + b"\n", text + brackets[:1])[:-1]


def is_hex(text: bytes) -> bool:
    """Counting letters spares decimal text the slow search."""
    if 24 * (len(text) - len(text.translate(None, b"abcdefABCDEF"))) < len(text):
        return False
    runs = b"".join(re.findall(rb"(?i)(?:(?:, ?|[-;: \t])(?:0x)?[0-9a-f]{1,8}\b){15,}", text))
    return 3 * len(runs) > len(text) and 24 * len(re.findall(rb"[a-fA-F]", runs)) > len(runs)


def _as_one_word(run: re.Match[bytes]) -> bytes:
    """A short number before the bytes looks like one of them, and stays a cell of its own."""
    cells = re.findall(_HEX_BYTE, run[0].lower())
    extra = next((count for count in range(3) if len(cells) - count in SIZES), 0)
    return b",".join([*cells[:extra], b"".join(cell.zfill(2) for cell in cells[extra:])])


def _wrapping_width(lines: list[bytes]) -> int | None:
    """Wrapped rows have short lines between the full ones, with fewer cells."""
    width, full = (Counter(map(len, lines)).most_common(1) or [(0, 0)])[0]
    is_limit = _NARROWEST <= width <= _WIDEST and sum(len(line) > width for line in lines) <= 2
    if not (is_limit and full >= 4 and 0.4 < full / len(lines) < 0.97):
        return None
    ((_, alike),) = Counter(len(re.split(rb"[,;\s]+", line)) for line in lines).most_common(1)
    return width if alike < 0.9 * len(lines) else None


def _unwrapped(width: int, text: bytes) -> bytes:
    """A console may pad its lines or drop a blank at the edge, and a row may end at the edge."""
    text = re.sub(rb"(?m)(?<! )  +$", b"", text)
    text = re.sub(rb"(?m)^(?=.*\d -?\d)([^\]\n]{%d})(?=\n[-\d\]])" % (width - 1), rb"\1 ", text)
    return re.sub(rb'(?m)^(.{%d})(?<![\]}])(?<!\]")\n(?!CSI_DATA)' % width, rb"\1", text)
