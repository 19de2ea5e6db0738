"""Files whose rows are not one to a line, or not in decimal, made into files whose rows are."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial

from wibreath.errors import WibreathError
from wibreath.io.packets import Context
from wibreath.io.text.tidy import MAX_LINE_BYTES

_HEX_BYTE = rb"(?:0x[0-9a-f]{1,2}|[0-9a-f]{2})"
_HEX_RUN = re.compile(rb"(?i)(?<![\w.-])(?:%s(?:, ?|[ :])){51,}%s\b" % (_HEX_BYTE, _HEX_BYTE))
_SPACED_COMPLEX = re.compile(rb" (?<=[\d.] ) *([-+]) *([\d.]+[ij])\b")
_MINUS_INFINITY = re.compile(rb"(?i)-inf(?:inity)?\b")
_BREAK_IN_LIST = re.compile(rb"\n(?= +[-\d])")
_JSON = re.compile(rb'\s*(?:\[\s*\{|\{\s*\n|\{[^\n\[]*\[\s*\{\s*"(?!re|im))')
_NESTED_LISTS = re.compile(rb"\s*\[\s*\[(?:[^\[\],]+,){16}")
_NARROWEST, _WIDEST = 60, 320  # of a console


def unfold(head: bytes, chunks: Iterator[bytes], context: Context) -> Iterator[bytes]:
    """`head` is the beginning of the chunks."""
    head = head.replace(b"\0", b"").replace(b"\r", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    if _MINUS_INFINITY.search(head[-2048:]):  # a null tone in decibels
        chunks = _rewritten(chunks, rb"\n", partial(_MINUS_INFINITY.sub, b"0"))
    if _SPACED_COMPLEX.search(head[-2048:]):
        chunks = _rewritten(chunks, rb"\n", partial(_SPACED_COMPLEX.sub, rb"\1\2"))
    if _NESTED_LISTS.match(head):
        return _one_to_a_line(chunks, rb"\]\s*,\s*(?=\[)", b"]")
    if _JSON.match(head) and not re.search(rb'\S\}\n\{"', head):
        return _one_to_a_line(chunks, rb"\}\s*,?\s*(?=\{)", b"}")
    if _is_hex(head):
        if not _HEX_RUN.search(head):
            raise WibreathError(
                "it is a hex dump: give each packet one line, and each byte 2 digits"
            )
        context.assume("the values are bytes in hex")
        return _rewritten(chunks, rb"\n", partial(_HEX_RUN.sub, _as_one_word))

    lines = head.split(b"\n")[-60:-1]  # after any boot text
    unclosed = sum(line.rfind(b"[") > line.rfind(b"]") for line in lines)
    if (unclosed or b"[" not in head) and (width := _wrapping_width(lines)):
        context.assume(f"a console wrapped the rows at column {width}, so they were joined")
        return _rewritten(chunks, rb"(?m)^.{0,%d}\n" % (width - 2), partial(_unwrapped, width))
    if 2 * unclosed > sum(b"[" in line for line in lines) and re.search(
        rb"\n +[-\d][^\[\n]*\]", head
    ):
        context.assume("the lists run over several lines, so those were joined")
        return _rewritten(chunks, rb"\].*\n", partial(_BREAK_IN_LIST.sub, b""))
    return chunks


def _is_hex(text: bytes) -> bool:
    """Counting letters spares decimal text the slow search."""
    if 24 * (len(text) - len(text.translate(None, b"abcdefABCDEF"))) < len(text):
        return False
    runs = b"".join(re.findall(rb"(?i)(?:(?:, ?|[ :])(?:0x)?[0-9a-f]{1,8}\b){15,}", text))
    return 3 * len(runs) > len(text) and 24 * len(re.findall(rb"[a-fA-F]", runs)) > len(runs)


def _as_one_word(run: re.Match[bytes]) -> bytes:
    return b"".join(byte.zfill(2) for byte in re.findall(rb"(?:0x)?([0-9a-f]+)", run[0].lower()))


def _wrapping_width(lines: list[bytes]) -> int | None:
    """Rows that are all of one width are not wrapped: they have no short lines between them."""
    width, full = (Counter(map(len, lines)).most_common(1) or [(0, 0)])[0]
    is_limit = _NARROWEST <= width <= _WIDEST and sum(len(line) > width for line in lines) <= 2
    return width if is_limit and full >= 4 and 0.4 < full / len(lines) < 0.97 else None


def _unwrapped(width: int, text: bytes) -> bytes:
    """A row may happen to end at the edge, and a console may drop a blank that falls there."""
    text = re.sub(rb"(?m)^(?=.*\d -?\d)([^\]\n]{%d})(?=\n[-\d\]])" % (width - 1), rb"\1 ", text)
    return re.sub(rb'(?m)^(.{%d})(?<!\])(?<!\]")\n(?!CSI_DATA)' % width, rb"\1", text)


def _one_to_a_line(chunks: Iterator[bytes], between: bytes, closing: bytes) -> Iterator[bytes]:
    """The items of a JSON list."""

    def split(text: bytes) -> bytes:
        text = re.sub(rb"\A\s*(?:\{[^\[]*)?\[\s*(?=[\[{])", b"", text.replace(b"\n", b" "))
        next_item = b"{" if closing == b"}" else b"["
        return re.sub(between, closing + b"\n", text + next_item)[:-1]

    return _rewritten(chunks, between, split)


def _rewritten(
    chunks: Iterator[bytes], row_end: bytes, rewrite: Callable[[bytes], bytes]
) -> Iterator[bytes]:
    """Rewrite whole rows at a time."""
    held = b""
    for chunk in chunks:
        held += chunk.replace(b"\0", b"").replace(b"\r", b"")
        end = max((found.end() for found in re.finditer(row_end, held)), default=0)
        end = end or (len(held) if len(held) > MAX_LINE_BYTES else 0)
        yield rewrite(held[:end])
        held = held[end:]
    yield rewrite(held)
