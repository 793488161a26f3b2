"""The exports of pressure loggers: Solinst, Campbell Scientific, HOBO and In-Situ."""

import html
import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from lfginverse.errors import InputError
from lfginverse.input.reader.cells import Grid, check_size, rectangle
from lfginverse.input.reader.headers import key
from lfginverse.input.reader.rows import SAMPLE, skipped_rows

# No logger groups thousands, so a lone point or comma is the decimal mark.
_MARKS = {".": ".", ",": ","}
_SIGNATURES = {
    "HOBO": r"Plot Title:|LGR S/N|Date.Time,? \(?GMT",
    "In-Situ": r"Win-?Situ|Vu-?Situ|In-Situ Inc|\bTROLL\b|Location Properties",
}
_WIN_SITU_RULE = re.compile(r"^Date and Time .*\n(-+(?: +-+)+) *$", re.MULTILINE)


def read_logger_text(text: str, name: str) -> Grid | None:
    """The grid of a format that is not delimited text, or None if `text` is in none of them."""
    start = text[:2000]
    if "<Body_xle" in start:
        return _solinst_xle(text, name)
    if start.startswith("Data file for DataLogger") and "\n[Data]\n" in text:
        return _solinst_lev(text, name)
    if "Win-Situ" in start or "WinSitu" in start:
        rule = _WIN_SITU_RULE.search(text, max(text.find("\nLog Data:"), 0))
        return _win_situ_text(text, name, rule) if rule else None
    return None


def recognise_logger(grid: Grid) -> Grid:
    """`grid` with the units in its header row, if a logger wrote them somewhere else."""
    if not grid.cells.size or grid.logger:
        return grid
    if grid.cells[0, 0] == "TOA5" and len(grid.rows) >= 4:
        return _campbell(grid)
    lines = [" ".join(filter(None, row)) for row in grid.cells[:SAMPLE, :50]]
    for at, line in enumerate(lines):
        if re.match(r"Date Time (?:100 )?ms\b", line):
            return _solinst_csv(grid, at, lines[:at])
    for maker, signature in _SIGNATURES.items():
        if re.search(signature, "\n".join(lines[: 2 if maker == "HOBO" else 25])):
            notes = tuple(
                f'The file says "{line}", which is not applied. Set timezone if that matters.'
                for line in lines
                if re.match(r"Time (?:Zone|Offset) ?[:=]", line)
            )
            grid = _without_closing_notes(replace(grid, notes=grid.notes + notes))
            return _as_logger(grid, f"{maker} export")
    return grid


def _without_closing_notes(grid: Grid) -> Grid:
    """In-Situ's notes have a time each, so below the readings they would pass for more of them."""
    first = grid.cells[:, 0]
    headers = np.flatnonzero((first == "Date Time") | (first == "Date and Time"))
    notes = np.flatnonzero((first == "Log Notes") | (first == "Log Notes:"))
    if notes.size != 1 or not headers.size or notes[0] < headers[0]:
        return grid
    skipped = (*grid.skipped, skipped_rows(grid.rows[notes[-1] :].tolist(), "the logger's notes"))
    return replace(grid.take(slice(notes[-1])), skipped=skipped)


def _as_logger(grid: Grid, form: str) -> Grid:
    grid = replace(grid, format=f"{form} ({grid.format})", logger=True, marks=_MARKS)
    widths = grid.widths
    # A file that is copied while the logger writes ends in part of a line, even part of a number.
    if widths is None or len(widths) < 3 or not grid.open_ended:
        return grid
    before, last = grid.cells[-2:, widths[-1] - 1]
    lost_digits = last.isdigit() and len(last) < len(re.split("[.,]", before)[0])
    return _without_last_row(grid) if widths[-1] < widths[-2] or lost_digits else grid


def _without_last_row(grid: Grid) -> Grid:
    skipped = (*grid.skipped, skipped_rows([grid.rows[-1]], "cut off"))
    return replace(grid.take(slice(-1)), skipped=skipped)


def _header(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name


def _campbell(grid: Grid) -> Grid:
    """TOA5 has a line each for the station, the names, the units and the processing."""
    cells = grid.cells.copy()
    cells[1] = [_header(name, unit) for name, unit in zip(cells[1], cells[2], strict=True)]
    cells[1, 0] = grid.cells[1, 0]
    grid = replace(grid, cells=cells, header=1).take(np.delete(np.arange(len(cells)), [2, 3]))
    return _as_logger(grid, "Campbell TOA5")


def _solinst_csv(grid: Grid, top: int, preamble: list[str]) -> Grid:
    """Above the header, each channel's name is followed by a line such as "UNIT: kPa"."""
    channels = {
        key(name): line.partition(":")[2].strip()
        for name, line in pairwise(preamble)
        if line.upper().startswith("UNIT:")
    }
    cells = grid.cells.copy()
    cells[top] = [_header(name, channels.get(key(name), "")) for name in cells[top]]
    offsets = [line.partition(":")[2] for line in preamble if line.startswith("Offset:")]
    notes = grid.notes + _offset_notes(offsets)
    return _as_logger(replace(grid, cells=cells, header=top, notes=notes), "Solinst export")


def _offset_notes(offsets: list[str]) -> tuple[str, ...]:
    return tuple(
        f"The logger was set to an offset of {offset.strip()}. Its readings are used as written."
        for offset in offsets
        if re.search("[1-9]", offset)
    )


def _solinst_lev(text: str, name: str) -> Grid:
    """Sections of settings, then [Data], the number of readings, and a line for each."""
    settings, _, data = text.partition("\n[Data]\n")
    header = ["Date", "Time"]
    for section in re.findall(
        r"(?im)^\[channel \d+ from data header\]\n((?:[^\[].*\n?)*)", settings
    ):
        label = re.search(r"(?m)^ *Identification *=(.*)", section)
        unit = re.search(r"(?m)^ *Unit *=(.*)", section) or re.search(
            r"(?m)^ *Reference(?: level)? *= *[-\d.,]+(.*)", section
        )
        header.append(_header(label[1].strip() if label else "", unit[1].strip() if unit else ""))
    check_size(name, rows=data.count("\n"))
    count, *lines = data.partition("END OF DATA")[0].rstrip().split("\n")
    # Where a channel is blank, nothing shows which one it is.
    readings = (row if len(row) >= len(header) else row[:2] for row in map(str.split, lines))
    cells = rectangle(name, [header, *readings])
    rows = np.arange(len(cells)) + settings.count("\n") + 3
    notes: tuple[str, ...] = ()
    if count.strip() != str(len(lines)):
        notes = (f"The file announces {count.strip()} readings, but holds {len(lines)}.",)
    grid = Grid(name, "Solinst .lev", cells, rows, marks=_MARKS, header=0, logger=True, notes=notes)
    cut_off = lines and "END OF DATA" not in data and not data.endswith("\n")
    return _without_last_row(grid) if cut_off else grid


def _solinst_xle(text: str, name: str) -> Grid:
    """XML, read by pattern: that is several times faster, and bears a bare "&" in a site's name."""
    header, tags = ["Date", "Time", "ms"], ["Date", "Time", "ms"]
    settings = text.partition("<Data>")[0]
    for number, section in re.findall(r"(?s)<Ch(\d)_data_header>(.*?)</Ch\d_data", settings):
        label, unit = (re.search(f"<{tag}>([^<]*)", section) for tag in ("Identification", "Unit"))
        header.append(_header(*(html.unescape(m[1]).strip() if m else "" for m in (label, unit))))
        tags.append(f"ch{number}")
    fields = "".join(rf"\s*(?:<{tag}>\s*([^<\s]*)\s*</{tag}>|<{tag} ?/>)?" for tag in tags)
    found, rows, line, position = [tuple(header)], [1], 1, 0
    for log in re.finditer(rf"<Log\b[^>]*>{fields}\s*</Log>", text):
        line += text.count("\n", position, log.start())
        position = log.start()
        found.append(log.groups(""))
        rows.append(line)
    if len(found) - 1 != text.count("</Log>") or "</Data>" not in text:
        raise InputError(f"{name}: this Solinst file is cut off or damaged. Export it again.")
    notes = _offset_notes(re.findall(r'<Offset Val="([^"]*)"', settings))
    cells = rectangle(name, found)
    return Grid(
        name,
        "Solinst .xle",
        cells,
        np.array(rows),
        marks=_MARKS,
        header=0,
        logger=True,
        notes=notes,
    )


def _win_situ_text(text: str, name: str, rule: re.Match[str]) -> Grid:
    """Columns of fixed width, which a rule of dashes below their headers marks out."""
    check_size(name, rows=text.count("\n"))
    top = text.count("\n", 0, rule.start())
    lines = text.removesuffix("\n").split("\n")
    starts = [dashes.start() for dashes in re.finditer("-+", rule[1])]
    found = [[line.strip()] for line in lines[:top]]
    found += [[line[a:b].strip() for a, b in pairwise([*starts, None])] for line in lines[top:]]
    grid = Grid(name, "text in columns", rectangle(name, found), np.arange(len(found)) + 1)
    grid = replace(grid, header=top).take(np.delete(np.arange(len(found)), top + 1))
    cut_off = not text.endswith("\n") and 0 < len(lines[-1]) < len(rule[1])
    return _without_last_row(grid) if cut_off else grid
