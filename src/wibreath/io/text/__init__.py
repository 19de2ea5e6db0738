"""Text logs: those of the known ESP32 firmwares, and home-made ones."""

import codecs
from collections import deque
from collections.abc import Iterator
from itertools import chain

import numpy as np

from wibreath.io.packets import Context, Packets
from wibreath.io.source import Source
from wibreath.io.text import lines, names
from wibreath.io.text._scan import RowScanner
from wibreath.io.text.cells import MAC, NUMBER, Lines, read_cell
from wibreath.io.text.infer import infer
from wibreath.io.text.table import Log, Table
from wibreath.io.text.timing import JUDGED_ROWS, SAMPLE_ROWS
from wibreath.io.values import UnreadableError

NAME = "text"

_CHUNK_BYTES = 192 * 1024  # stays in the cache while it is parsed
_BATCH_CHUNKS = 20  # about 4 MB
_HEADERS = 200  # boot text can stand between a header and the first row
_HOPELESS_ROWS = 2000  # in a row that cannot be understood; after that, few samples are tried


def recognise(head: bytes) -> bool:
    """Anything may be a log: a serial capture can begin with any amount of junk."""
    return True


def decode(files: Iterator[Source], context: Context) -> Iterator[list[Packets]]:
    decoder, chunks = TextDecoder(context), 0
    for file in files:
        decoder.log.foresight = SAMPLE_ROWS if file.may_wait else JUDGED_ROWS
        rewriter, rejected = None, 0
        for number, chunk in enumerate(chain(filter(None, _as_utf8(file)), [b""])):
            in_trouble = not decoder.table or context.rejected.total() > rejected + SAMPLE_ROWS
            if not rewriter and (in_trouble or not number):
                rewriter = lines.find_rewriter(chunk, opens_file=not number)
                rejected = context.rejected.total()
                context.assume(rewriter.remark if rewriter else "")
            decoder.add(rewriter.feed(chunk) if rewriter else chunk)
            if (chunks := chunks + 1) % _BATCH_CHUNKS == 0 or file.may_wait:
                yield from decoder.take()
            if not decoder.understood and context.rejected.total() > _HOPELESS_ROWS:
                return lines.explain_failure(file.head, context)
        decoder.add(b"\n")
    yield from decoder.take(final=True)
    if not decoder.understood:
        lines.explain_failure(file.head, context)


def _as_utf8(file: Source) -> Iterator[bytes]:
    chunks = iter(lambda: file.read1(_CHUNK_BYTES), b"")
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        marked = file.head.startswith("\ufeff".encode(encoding))
        if marked and 4 * file.head.count(0) > len(file.head):
            return (text.encode() for text in codecs.iterdecode(chunks, encoding[:6], "replace"))
    return chunks


class TextDecoder:
    """Bytes in, packets out. Any chunking gives the same packets, and no input raises.

    Rows that do not fit the table, as none does at first, are held. A row that fits shows that
    they were damaged. Otherwise they become the sample from which a new table is inferred.
    """

    def __init__(self, context: Context) -> None:
        self.table: Table | None = None
        self.log = Log()
        self.understood, self._failures, self._problem = False, 0, ""
        self._context, self._lines = context, lines.LineBuffer(context)
        self._scanner = RowScanner(read_cell, context, self._ends_table)
        self._headers: deque[bytes] = deque(maxlen=_HEADERS)
        self._ready: list[list[Packets]] = []

    def add(self, data: bytes) -> None:
        """It is quicker to add several pieces and `take` once."""
        for text, at in self._lines.feed(bytes(data)):
            while at := self._scanner.read(text, at, SAMPLE_ROWS) or 0:
                if len(self._scanner.misfits) == SAMPLE_ROWS:
                    self._learn(final=False)
                else:
                    self._scanner.drop(SAMPLE_ROWS)
                    self._change_table(None)

    def take(self, final: bool = False) -> list[list[Packets]]:
        """The packets so far. With `final`, the input has ended and nothing is held back."""
        if final:
            self.add(b"\n")
            if self._scanner.misfits and not self.table:
                self._learn(final=True)
            self._scanner.drop(SAMPLE_ROWS)
        self._change_table(self.table)
        ready, self._ready = self._ready, []
        return ready

    def _ends_table(self, line: bytes, only_words: bool) -> bool:
        if ends := self.table and only_words and names.is_header(line):
            ends = line != next(filter(names.is_header, reversed(self._headers)), None)
        self._headers.append(line)
        return bool(ends)

    def _change_table(self, table: Table | None) -> None:
        taken, context = self._scanner.take(), self._context
        context.skip(lines.NO_CSI, self._scanner.skipped)
        self._scanner.skipped = 0
        if self.table and taken[1]:
            self._ready.append(self.table.packets(taken, self.log, context))
        if table is not self.table:
            self._scanner.expect(*table.rows_that_fit() if table else ())
        self.table = table

    def _learn(self, final: bool) -> None:
        """Try to understand the misfits. If that succeeds, read them."""
        rows = [line for line, _ in self._scanner.misfits]
        hopeless = self._failures > _HOPELESS_ROWS
        try:
            if hopeless and self._failures % _HOPELESS_ROWS >= SAMPLE_ROWS:
                raise UnreadableError(self._problem)  # Junk must cost little.
            if rows[1:] and _numbers_columns(rows[0]) and not _numbers_columns(rows[1]):
                self._headers.append(rows.pop(0))
            if lines.is_hex((text := b"".join(rows))[-2048:]):  # Its digits alone would be read.
                raise UnreadableError("values in hex (print them in decimal)")
            table = infer(Lines(text), self._headers, self._context)
        except UnreadableError as error:
            # The good rows may have begun in the second half of the sample.
            failed = SAMPLE_ROWS if final or hopeless else SAMPLE_ROWS // 2
            self._failures, self._problem = self._failures + failed, str(error)
            self._scanner.drop(failed, self._problem)
            return
        if not self.understood:
            self._context.format = table.format
            self._scanner.skipped -= any(map(names.is_header, reversed(self._headers)))
        elif table.format != self._context.format:
            self._context.assume(f"the log changes midway, to the format {table.format}")
        self.understood, self._failures = True, 0
        self._scanner.misfits.clear()
        self._change_table(table)
        self._scanner.read(text, 0, 0)
        self._scanner.drop(SAMPLE_ROWS)


def _numbers_columns(line: bytes) -> bool:
    """Whether a line counts 0, 1, 2, ..., as the header that pandas gives to unnamed columns."""
    cells = Lines(line)
    numbers = cells.values[cells.kinds == NUMBER][-16:]
    counting = len(numbers) == 16 and (np.diff(numbers) == 1).all()
    return bool(counting and not cells.markers.any() and MAC not in cells.kinds)
