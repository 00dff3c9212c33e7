"""Rows of values as text, as HTML, and as a pandas frame."""

import html
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

#: A longer list, or a longer table, shows only its start.
SHOWN_ENTRIES = 8
SHOWN_ROWS = 12


def spelled(value: object) -> str:
    """`value` on one line, with four digits."""
    match value:
        case None:
            return "–"
        case float() | complex():
            return f"{value:.4g}"
        case np.ndarray():
            return spelled(value.tolist())
        case Mapping():
            given = [f"{key}={spelled(item)}" for key, item in value.items() if item is not None]
            return ", ".join(given)
        case [_, *_] if len(value) > SHOWN_ENTRIES and isinstance(value[0], list):
            return f"{len(value)} rows"
        case list() | tuple():
            more = ["…"] * (len(value) > SHOWN_ENTRIES)
            return f"[{', '.join([*map(spelled, value[:SHOWN_ENTRIES]), *more])}]"
        case _:
            return " ".join(str(value).split())


def shortened(rows: list[list[str]]) -> list[list[str]]:
    """A header and its `rows`, with a last row that counts those left out."""
    left_out = len(rows) - 1 - SHOWN_ROWS
    if left_out <= 1:
        return rows
    return [*rows[: 1 + SHOWN_ROWS], ["…"] * (len(rows[0]) - 1) + [f"{left_out} more"]]


def as_text(rows: Sequence[Sequence[str]], indent: int = 0) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return textwrap.indent("\n".join(lines), " " * indent)


def as_html(rows: Sequence[Sequence[str]], caption: str = "", has_header: bool = True) -> str:
    """Without a header, the first cell of each row names it."""

    def cell(text: str, is_name: bool) -> str:
        tag = "th" if is_name else "td"
        return f'<{tag} style="text-align:left">{html.escape(text)}</{tag}>'

    lines = [
        "".join(cell(text, (i if has_header else j) == 0) for j, text in enumerate(row))
        for i, row in enumerate(rows)
    ]
    title = f'<caption style="text-align:left">{html.escape(caption)}</caption>' if caption else ""
    return f"<table>{title}{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def pandas() -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_frame() needs pandas: pip install pandas") from error
    return pandas
