"""The look that all figures share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from lfginverse.forward import Array

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
MODEL, ACCENT, DATA, MUTED = COLOURS[0], COLOURS[1], "#1a1a1a", "#8a8f98"
WIDTH = 8.0

_STYLE: dict[Any, Any] = {
    "axes.formatter.limits": (-4, 7),
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9,
    "grid.color": "#e8eaed",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "lfginverse",
    "text.parse_math": False,  # a user's "$" is a dollar sign
}


@contextmanager
def styled() -> Iterator[None]:
    """Figures are made and saved inside this. A kind's `sections` is called inside it."""
    with mpl.rc_context(_STYLE):
        yield


def panels(count: int = 1, columns: int = 1, height: float = 3.2) -> tuple[Figure, list[Axes]]:
    """A page-wide figure with `count` panels, each `height` inches high."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(WIDTH, rows * height), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, n + 1) for n in range(count)]


def legend_above(figure: Figure, axes: Axes) -> None:
    """One key for the whole figure, in a row, from the labels of one panel."""
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=5)


def band(
    axes: Axes,
    at: NDArray[Any],
    draws: Array,
    *,
    colour: str = MODEL,
    label: str | None = None,
    vertical: bool = False,
) -> None:
    """The median of `draws` (batch, points) as a line, with the 90% band around it.

    With `vertical`, `at` runs along the y axis, as depth does.
    """
    low, middle, high = np.nanquantile(draws, [0.05, 0.5, 0.95], axis=0)
    fill = axes.fill_betweenx if vertical else axes.fill_between
    fill(at, low, high, color=colour, alpha=0.25, linewidth=0)
    axes.plot(*((middle, at) if vertical else (at, middle)), color=colour, label=label)


def log_axis(axes: Axes, which: Literal["x", "y"], most: int = 6) -> None:
    """A logarithmic axis with up to about `most` plain labels. Call it after plotting."""
    (axes.set_xscale if which == "x" else axes.set_yscale)("log")
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = sorted(axis.get_view_interval())
    decades = np.log10(high / low)
    if decades < 0.7:
        axis.set_major_locator(ticker.MaxNLocator(min(most, 4), steps=[1, 2, 5, 10]))
    else:
        # Under two decades, powers of ten alone could leave a single label.
        subs = (1, 2, 5) if 3 * decades < most else (1, 3) if 2 * decades < max(most, 4) else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=subs, numticks=most if subs == (1,) else 99))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:.6g}"))
    axis.set_minor_locator(ticker.NullLocator())


def year_axis(axes: Axes) -> None:
    """Whole years along x, and a y axis that reaches zero. Call it after plotting."""
    axes.margins(x=0)
    axes.set_ylim(bottom=min(0, axes.dataLim.y0))
    axes.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


class _Dates(dates.AutoDateLocator):
    """Finding dates is slow, and one drawing asks for the same ones some twenty times."""

    _last: tuple[Any, Any] = None, None

    def __call__(self) -> Any:
        view = self.axis and tuple(self.axis.get_view_interval())
        if view != self._last[0]:
            self._last = view, super().__call__()  # type: ignore[no-untyped-call]
        return self._last[1]


def date_axis(axes: Axes) -> None:
    """Short date labels along x."""
    locator = _Dates(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
