"""One part of a report. All text is plain text: the page escapes it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Plot:
    """A figure, a caption that says how to read it, and the stem of its file name."""

    name: str
    figure: "Figure"
    caption: str


@dataclass(frozen=True, eq=False)
class Section:
    """Paragraphs, plots, tables and a note on how to read the tables, under one heading."""

    title: str
    paragraphs: Sequence[str] = ()
    plots: Sequence[Plot] = ()
    tables: "Sequence[pd.DataFrame]" = ()
    note: str = ""
