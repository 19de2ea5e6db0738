"""Tables of text. They are padded here, since rich takes seconds for a year of nights."""

from collections.abc import Iterable, Sequence


def printable(text: str) -> str:
    """Quote a name that would break a line or control a terminal."""
    return text if text.isprintable() else repr(text)


def plain(rows: Iterable[Sequence[str]]) -> list[str]:
    """A line for each row, with the columns aligned to the left."""
    return ["  ".join(row).rstrip() for row in _padded(rows)]


def markdown(
    headings: Sequence[str], rows: Iterable[Sequence[str]], left_columns: int | None = None
) -> str:
    """A table that also reads well in a terminal. Columns after `left_columns` align right.

    >>> print(markdown(["method", "hit"], [["auto", "97.5%"]], left_columns=1))
    | method |   hit |
    | ------ | ----: |
    | auto   | 97.5% |
    """
    left_columns = len(headings) if left_columns is None else left_columns
    escaped = ([cell.replace("|", r"\|") for cell in row] for row in (headings, *rows))
    top, *body = _padded(escaped, left_columns)
    rule = [
        ("-" if column < left_columns else ":").rjust(max(len(heading), 2), "-")
        for column, heading in enumerate(top)
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in (top, rule, *body))


def _padded(rows: Iterable[Sequence[str]], left_columns: int | None = None) -> list[list[str]]:
    columns = []
    for number, column in enumerate(zip(*rows, strict=True)):
        cells = [printable(cell) for cell in column]
        width = max(map(len, cells))
        pad = str.ljust if left_columns is None or number < left_columns else str.rjust
        columns.append([pad(cell, width) for cell in cells])
    return [list(row) for row in zip(*columns, strict=True)]
