"""The manual's pages, taken apart into blocks, inline code, links and anchors."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from markdown_it import MarkdownIt
from markdown_it.token import Token

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", ROOT / "firmware" / "README.md", *sorted(ROOT.glob("docs/*.md"))]

# The word after a block's language. A block with one of the first four is not run.
NEEDS = ("needs-hardware", "needs-root", "needs-network", "needs-time")
UNTIL_CTRL_C = "until-ctrl-c"


class Block(NamedTuple):
    line: int
    language: str
    mark: str
    text: str

    @property
    def runs(self) -> bool:
        return self.language in ("sh", "python") and self.mark not in NEEDS


def name(page: Path) -> str:
    return str(page.relative_to(ROOT))


def blocks(page: Path) -> Iterator[Block]:
    for token in _tokens(page):
        if token.type in ("fence", "code_block"):
            language, _, mark = token.info.partition(" ")
            yield Block(token.map[0] + 1, language, mark, token.content)


def inline_code(page: Path) -> list[str]:
    return [span.content for span in _spans(page) if span.type == "code_inline"]


def links(page: Path) -> list[str]:
    targets = (span.attrs.get("href") or span.attrs.get("src") for span in _spans(page))
    return [target for target in targets if target and "://" not in target]


def anchors(page: Path) -> set[str]:
    """As GitHub makes them from the headings."""
    tokens = _tokens(page)
    titles = (tokens[n + 1].content for n, t in enumerate(tokens) if t.type == "heading_open")
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def _tokens(page: Path) -> list[Token]:
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def _spans(page: Path) -> Iterator[Token]:
    return (span for token in _tokens(page) for span in token.children or ())
