"""The result of a chamber analysis, and its files."""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from lfginverse._version import __version__
from lfginverse.chamber.closures import FLUX_UNIT, Closures
from lfginverse.chamber.job import Job
from lfginverse.chamber.totals import TOTAL_UNIT, Range, Total
from lfginverse.kinds._base import Notice
from lfginverse.output import plain, staged, write_csv, write_json
from lfginverse.wording import interval

_FORMAT = 1


class Analysis:
    """Fluxes, site totals and warnings from one table of chamber measurements."""

    def __init__(self, closures: Closures, totals: list[Total], job: Job) -> None:
        self._closures, self._totals, self._job = closures, totals, job

    @property
    def fluxes(self) -> pd.DataFrame:
        """A row for each closure: the content of fluxes.csv."""
        return self._closures.table()

    @property
    def totals(self) -> pd.DataFrame:
        """A row for each survey, with the 90% intervals: the content of totals.csv."""
        rows = []
        for total in self._totals:
            row: dict[str, Any] = {"survey": total.survey} if total.survey else {}
            row |= {"date": total.date, "points": len(total.fluxes), "area [m2]": total.area}
            for name, (found, unit) in _ranges(total).items():
                ends = {"": found.estimate, "_q05": found.q05, "_q95": found.q95}
                row |= {f"{name}{end}{unit and f' [{unit}]'}": x for end, x in ends.items()}
            rows.append(row)
        return pd.DataFrame(rows, columns=None if rows else ["date", "points", "area [m2]"])

    @property
    def emissions(self) -> pd.DataFrame:
        """The totals as observations for a decay case: the content of emissions.csv."""
        return pd.DataFrame(
            [(total.date, total.emitted.estimate, total.emitted.sd) for total in self._totals],
            columns=["date", f"ch4_emitted [{TOTAL_UNIT}]", f"ch4_emitted_sd [{TOTAL_UNIT}]"],
        )

    @property
    def warnings(self) -> list[Notice]:
        return list(self._job.notices)

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        frame = self._closures.frame
        surveys = [
            {
                "survey": total.survey or None,
                "date": total.date and total.date.isoformat(),
                "points": len(total.fluxes),
                "area": {"unit": "m2", "estimate": total.area},
            }
            | {name: {"unit": unit, **vars(x)} for name, (x, unit) in _ranges(total).items()}
            for total in self._totals
        ]
        content = {
            "format": _FORMAT,
            "version": __version__,
            "command": "chamber",
            "seed": self._job.seed,
            "inputs": {table.name: table.digest for table in self._job.tables},
            "closures": {
                "count": len(frame),
                "zeroed": frame["zeroed"].sum() if "zeroed" in frame else 0,
            },
            "surveys": surveys,
            "warnings": [vars(notice) for notice in self.warnings],
        }
        return dict(plain(content))

    def save(self, folder: str | PathLike[str], *, figures: bool = False) -> Path:
        """Write the result files, and return the path of the report."""
        from lfginverse.chamber.report import page
        from lfginverse.report.files import write_report

        inputs = [table.path for table in self._job.tables if table.path]
        with staged(Path(folder), inputs) as scratch:
            write_json(self.summary(), scratch / "summary.json")
            tables = {"fluxes": self.fluxes, "totals": self.totals, "emissions": self.emissions}
            for name, table in tables.items():
                write_csv(table, scratch / f"{name}.csv")
            write_report(
                page(self._closures, self._totals, self._job), tables, scratch, figures=figures
            )
        return Path(folder) / "report.html"

    def _lines(self) -> dict[str, str]:
        """The answer, for a terminal."""
        lines = {"closures": f"{len(self._closures.frame):,}"}
        for total in self._totals:
            for name, (found, unit) in _ranges(total).items():
                text = interval(found.q05, found.estimate, found.q95, unit)
                lines[f"{total.survey} {name}".strip()] = text
        return lines

    def __repr__(self) -> str:
        lines = [f"{name}: {text}" for name, text in self._lines().items()]
        return "\n".join([*lines, *(f"[{one.code}] {one.message}" for one in self.warnings)])


def _ranges(total: Total) -> dict[str, tuple[Range, str]]:
    found = {"mean_flux": (total.mean, FLUX_UNIT), "ch4_emitted": (total.emitted, TOTAL_UNIT)}
    return found | ({"oxidized_fraction": (total.oxidized, "")} if total.oxidized else {})
