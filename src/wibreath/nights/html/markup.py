"""The elements of which the report and the page are built. Plain text is escaped here."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

from wibreath.present import palette
from wibreath.text_files import packaged_text


def style() -> str:
    return palette.css() + packaged_text(__package__, "style.css")


def card(title: str, subtitle: str, *parts: str) -> str:
    header = f'<header><h2>{escape(title)}</h2><p class="note">{escape(subtitle)}</p></header>'
    return f'<article class="card night-card">{header}{"".join(parts)}</article>'


def warning(text: str | None) -> str:
    return f'<p class="warning">{escape(text)}</p>' if text else ""


def note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def anchor(address: str, text: str, current: bool = False) -> str:
    mark = ' aria-current="page"' if current else ""
    return f'<a href="{escape(address)}"{mark}>{escape(text)}</a>'


def columns(sections: Mapping[str, str], kind: str = "") -> str:
    """Headings and content are HTML."""
    parts = (f"<section><h3>{title}</h3>{html}</section>" for title, html in sections.items())
    return f'<div class="columns {kind}">{"".join(parts)}</div>'


def table(rows: Iterable[Sequence[str]], headings: Sequence[str] = ()) -> str:
    """Cells are HTML."""
    lines = ["".join(f"<th>{heading}</th>" for heading in headings)] if headings else []
    lines += ("".join(f"<td>{cell}</td>" for cell in row) for row in rows)
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"
