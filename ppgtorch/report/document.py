"""The frame that every page shares. It loads nothing, and runs no script but our own."""

import base64
import hashlib
from collections.abc import Container, Iterable, Sequence
from html import escape
from importlib.resources import files

_LONG_TEXT = 40


class Markup(str):
    """Text that is HTML already. Any other text is escaped."""


def asset(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")


def document(title: str, body: str, script: str = "") -> str:
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; img-src data:; script-src 'sha256-{digest}'"
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">'
        f"<title>{escape(title)}</title><style>{asset('style.css')}</style>"
        f"<h1>{escape(title)}</h1>{body}<script>{script}</script></html>"
    )


def table(
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    numbers: Container[int] = (),
    name: str = "",
) -> str:
    """The columns at the positions `numbers` align right. One with no value is left out."""
    rows = list(rows)
    kept = [column for column in range(len(header)) if any(row[column] for row in rows)]

    def cell(tag: str, column: int, text: str) -> str:
        is_long = len(text) > _LONG_TEXT and not isinstance(text, Markup)
        style = " class=number" if column in numbers else " class=long" * is_long
        return f"<{tag}{style}>{text if isinstance(text, Markup) else escape(text)}</{tag}>"

    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(cell(tag, column, cells[column]) for column in kept) + "</tr>"

    lines = line("th", header) + "".join(line("td", row) for row in rows)
    return f"<div class=table><table{f' id={name}' * bool(name)}>{lines}</table></div>"


def folded(title: str, content: str) -> str:
    return f"<details><summary>{escape(title)}</summary>{content}</details>"


def key(entries: Iterable[tuple[str, str]]) -> str:
    """A legend, from pairs of a colour and its meaning."""
    return " ".join(f'<span><i style="background:{c}"></i>{text}</span>' for c, text in entries)
