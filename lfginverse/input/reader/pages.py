"""The tables of a web page. In-Situ's app saves a log as one, and many a portal its ".xls"."""

import html
import re

import numpy as np

from lfginverse.input.reader.cells import Grid, check_size, rectangle


def read_page(text: str, name: str) -> Grid | None:
    """None if `text` is not a page. A merged cell has its text in its first place, as in a sheet."""
    if not re.match(r"\s*<(?:!doctype html|html|head|meta|table)", text[:2000], re.IGNORECASE):
        return None
    found: list[list[str]] = []
    covered: dict[int, int] = {}  # by column, the first row that no cell above reaches into
    size = 0
    for at, markup in enumerate(re.split(r"(?i)<tr\b", text)[1:]):
        row: list[str] = []
        for cell in re.split(r"(?i)<t[dh]\b", re.split(r"(?i)</tr", markup)[0])[1:]:
            while covered.get(len(row), 0) > at:
                row.append("")
            tag, _, content = cell.partition(">")
            across, down = _span(tag, "colspan"), _span(tag, "rowspan")
            check_size(name, columns=len(row) + across)
            if down > 1:
                covered |= dict.fromkeys(range(len(row), len(row) + across), at + down)
            content = re.sub(r"<[^<>]*>", "", re.sub(r"(?i)<br\b", " <", content))
            row += [html.unescape(content).strip(), *[""] * (across - 1)]
        found.append(row)
        check_size(name, cells=(size := size + len(row)))
    return Grid(name, "web page", rectangle(name, found), np.arange(len(found)) + 1)


def _span(tag: str, attribute: str) -> int:
    match = re.search(rf"(?i)\b{attribute} ?= ?[\"']?([1-9]\d{{0,6}})", tag) if tag else None
    return int(match[1]) if match else 1
