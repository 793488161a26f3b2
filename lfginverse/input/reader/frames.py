"""A DataFrame as a grid."""

from typing import Any

import numpy as np
import pandas as pd

from lfginverse.input.reader.cells import Grid, as_text, check_size


def read_frame(frame: pd.DataFrame) -> Grid:
    """Rows are counted from 1. An index that has a name or holds dates is a column too."""
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis(None if "time" in frame.columns else "time")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = [
        " ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns
    ]
    name = f"the DataFrame ({', '.join(names[:3])}{', ...' * (len(names) > 3)})"
    check_size(name, rows=len(frame), columns=len(names), cells=frame.size)
    cells = np.empty((len(frame) + 1, len(names)), dtype=object)
    cells[0] = [as_text(header) for header in names]
    for position in range(len(names)):
        cells[1:, position] = _column(frame.iloc[:, position])
    return Grid(name, "DataFrame", cells, np.arange(len(cells)), marks={".": "."}, header=0)


def _column(column: "pd.Series[Any]") -> list[str]:
    missing = column.isna().tolist()
    if column.dtype.kind == "M":
        zoned = column.dt.tz is not None
        times = (column.dt.tz_convert(None) if zoned else column).to_numpy("datetime64[us]")
        whole = (times.astype("datetime64[s]") == times) | np.isnat(times)
        texts = np.datetime_as_string(
            times, "s" if whole.all() else "us", "UTC" if zoned else "naive"
        )
        return ["" if gap else text for text, gap in zip(texts.tolist(), missing, strict=True)]
    return [
        "" if gap else as_text(value) for value, gap in zip(column.tolist(), missing, strict=True)
    ]
