"""The incremental decoder of text logs, for files, serial ports and UDP alike."""

from collections import Counter, deque

import numpy as np

from wibreath.io.packets import Context, Packets, tally
from wibreath.io.text import names
from wibreath.io.text.cells import MAC, NUMBER, Lines
from wibreath.io.text.infer import infer
from wibreath.io.text.rows import RowReader
from wibreath.io.text.tidy import LineBuffer
from wibreath.io.values import UnreadableError

_SAMPLE_ROWS = 32
_HEADERS = 200  # boot text can stand between a header and the first row
_OPENING_BYTES = 16 * 1024  # scanned at a time until the table is known
_HOPELESS_ROWS = 2000  # in a row that cannot be understood; after that, few samples are tried


class TextDecoder:
    """Bytes in, packets out. Any chunking gives the same packets, and no input raises.

    The first rows are held until their columns are understood. Rows that cannot be understood are
    counted, and the next ones are tried. The same happens again after a new header, or after a
    run of rows that no longer fit.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self._lines = LineBuffer(context.rejected)
        self._headers: deque[bytes] = deque(maxlen=_HEADERS)
        self._sample: list[bytes] = []
        self._reader: RowReader | None = None
        self._doubted = b""
        self._ready: list[list[Packets]] = []
        self._row_counts = Counter[tuple[str, str] | None]()
        self._understood = False
        self._failures, self._problem = 0, ""

    @property
    def hopeless(self) -> bool:
        return not self._understood and self._context.rejected.total() > _HOPELESS_ROWS

    def add(self, data: bytes) -> None:
        """It is quicker to add several pieces and `take` once."""
        self._add_lines(self._lines.feed(bytes(data)))

    def take(self, final: bool = False) -> list[list[Packets]]:
        """The packets so far. With `final`, the input has ended and nothing is held back."""
        if final:
            self._add_lines(self._lines.flush())
            if self._sample:
                self._learn(final=True)
        if self._reader:
            if final:
                self._reader.add(self._doubted)
                self._doubted = b""
            self._ready.append(list(self._reader.packets()))
        ready, self._ready = self._ready, []
        return ready

    def _add_lines(self, text: bytes) -> None:
        text, self._doubted, at = self._doubted + text, b"", 0
        while at < len(text):
            if not self._reader:
                end = text.find(b"\n", at + _OPENING_BYTES) + 1 or len(text)
                at += self._collect(Lines(text[at:end]))
                continue
            used, changed = self._reader.add(text[at:], _SAMPLE_ROWS, self._is_new_header)
            at += used
            if not changed:
                self._doubted = text[at:]
                return
            self._ready.append(list(self._reader.packets()))
            self._reader = None

    def _is_new_header(self, line: bytes) -> bool:
        latest = next(filter(names.is_header, reversed(self._headers)), None)
        return names.is_header(line) and line != latest

    def _collect(self, lines: Lines) -> int:
        """Keep rows and possible headers, and learn from each full sample. Returns bytes used."""
        wordy = (lines.others >= 2) & (lines.stop - lines.first <= 2 * lines.others)
        skipped = self._skip(int(lines.is_data.sum()))
        rows = np.flatnonzero(lines.is_data)[skipped:][: _SAMPLE_ROWS - len(self._sample)]
        self._sample += map(lines.line, rows)
        full = len(self._sample) == _SAMPLE_ROWS
        headers = np.flatnonzero((wordy & ~lines.is_data)[: rows[-1] if full else None])
        self._headers += map(lines.line, headers[-_HEADERS:])
        if full:
            self._learn()
        return int(lines.end[rows[-1]]) if full else len(lines.text)

    def _skip(self, rows: int) -> int:
        """How many of the next rows are not worth trying, so that junk costs little."""
        skipped = min(rows, -self._failures % _HOPELESS_ROWS) * (self._failures > _HOPELESS_ROWS)
        self._failures += skipped
        tally(self._context.rejected, self._problem, skipped)
        return skipped

    def _learn(self, final: bool = False) -> None:
        """Try to understand the sample. If that succeeds, read it."""
        sample, self._sample = self._sample, []
        if len(sample) > 1 and _numbers_columns(sample[0]) and not _numbers_columns(sample[1]):
            self._headers.append(sample.pop(0))
        text = b"".join(sample)
        try:
            table, buffers = infer(Lines(text), self._headers, self._context)
        except UnreadableError as error:
            # The good rows may have begun in its second half.
            if not final and self._failures + _SAMPLE_ROWS <= _HOPELESS_ROWS:
                self._sample = sample[_SAMPLE_ROWS // 2 :]
            self._failures += len(sample) - len(self._sample)
            self._problem = str(error)
            tally(self._context.rejected, self._problem, len(sample) - len(self._sample))
            return
        if not self._understood:
            self._context.format = table.format
        elif table.format != self._context.format:
            self._context.assume(f"the log changes midway, to the format {table.format}")
        self._understood, self._failures = True, 0
        self._reader = RowReader(table, buffers, self._context, self._row_counts)
        self._reader.add(text)


def _numbers_columns(line: bytes) -> bool:
    """Whether a line counts 0, 1, 2, ..., as the header that pandas gives to unnamed columns."""
    cells = Lines(line)
    numbers = cells.values[cells.kinds == NUMBER][-16:]
    counting = len(numbers) == 16 and (np.diff(numbers) == 1).all()
    return bool(counting and not cells.markers.any() and MAC not in cells.kinds)
