"""Files whose rows are not one to a line, or not in decimal, made into files whose rows are."""

import re
from collections import Counter
from collections.abc import Callable, Iterator

from wibreath.io.packets import Context
from wibreath.io.text.tidy import MAX_LINE_BYTES

_HEX_RUN = re.compile(
    rb"(?i)(?<![\w.-])(?:(?:0x)?[0-9a-f]{2}(?:, ?|[ :])){51,}(?:0x)?[0-9a-f]{2}\b"
)
_JSON = re.compile(rb'\s*(?:\[\s*\{|\{\s*\n|\{[^\n\[]*\[\s*\{\s*"(?!re|im))')
_NESTED_LISTS = re.compile(rb"\s*\[\s*\[(?:[^\[\],]+,){16}")
_NARROWEST, _WIDEST = 60, 320  # of a console


def unfold(head: bytes, chunks: Iterator[bytes], context: Context) -> Iterator[bytes]:
    """`head` is the beginning of the chunks."""
    head = head.replace(b"\0", b"").replace(b"\r", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    lines = head.split(b"\n")[:-1]
    if _NESTED_LISTS.match(head):
        return _one_to_a_line(chunks, rb"\]\s*,\s*(?=\[)", b"]")
    if _JSON.match(head) and not re.search(rb'\S\}\n\{"', head):
        return _one_to_a_line(chunks, rb"\}\s*,?\s*(?=\{)", b"}")
    runs = b"".join(run.replace(b"0x", b"") for run in _HEX_RUN.findall(head))
    if 4 * len(runs) > len(head) and re.search(rb"[a-fA-F]", runs):
        context.assume("the values are bytes in hex")
        return _rewritten(chunks, rb"\n", lambda text: _HEX_RUN.sub(_as_one_word, text))

    width, full = (Counter(map(len, lines)).most_common(1) or [(0, 0)])[0]
    unclosed = sum(line.count(b"[") > line.count(b"]") for line in lines)
    longer = sum(len(line) > width for line in lines)
    # Rows of one fixed width are not wrapped, and have no short lines between them.
    wrapped = _NARROWEST <= width <= _WIDEST and 0.4 < full / len(lines) < 0.97 and longer <= 2
    if wrapped and full >= 4 and (unclosed or b"[" not in head):
        context.assume(f"a console wrapped the rows at column {width}, so they were joined")
        cuts = re.compile(
            rb'(?m)^(.{%d})(?<!\])(?<!\]")\n(?!CSI_DATA)|^(.{%d})\n(?=[-\d])' % (width, width - 1)
        )
        trimmed = b"[" in head  # A console may drop the blank at a line's end.

        def join(cut: re.Match[bytes]) -> bytes:
            return cut[1] or (cut[2] + b" " if trimmed and b"]" not in cut[2] else cut[0])

        return _rewritten(chunks, rb"(?m)^.{0,%d}\n" % (width - 2), lambda t: cuts.sub(join, t))
    if (
        unclosed >= 2
        and 2 * unclosed > head.count(b"[")
        and re.search(rb"\n +[-\d][^\[\n]*\]", head)
    ):
        context.assume("the lists run over several lines, so those were joined")
        return _rewritten(chunks, rb"\].*\n", lambda text: re.sub(rb"\n(?= +[-\d])", b"", text))
    return chunks


def _one_to_a_line(chunks: Iterator[bytes], between: bytes, closing: bytes) -> Iterator[bytes]:
    """The items of a JSON list."""

    def split(text: bytes) -> bytes:
        text = re.sub(rb"\A\s*(?:\{[^\[]*)?\[\s*(?=[\[{])", b"", text.replace(b"\n", b" "))
        return re.sub(between, closing + b"\n", text + b"{[").removesuffix(b"{[")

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


def _as_one_word(run: re.Match[bytes]) -> bytes:
    """As the scanner reads hex. A leading offset of two digits is left as a cell of its own."""
    return b"".join(re.findall(rb"(?:0x)?([0-9a-f]{2})", run[0].lower()))
