"""The command chamber."""

from pathlib import Path
from typing import Annotated, Any

import typer

from lfginverse.cli.console import show
from lfginverse.cli.options import Figures, Seed, out_folder
from lfginverse.errors import InputError


def _quantity(about: str) -> Any:
    return typer.Option(metavar="QUANTITY", help=about)


def chamber(
    table: Annotated[
        Path, typer.Argument(help="Readings (closure, time, ch4), or fluxes (ch4_flux).")
    ],
    volume: Annotated[str | None, _quantity('Of the chamber, such as "80 L".')] = None,
    area: Annotated[str | None, _quantity('Under the chamber, such as "0.4 m2".')] = None,
    temperature: Annotated[str | None, _quantity("In the chamber. Default: 20 degC.")] = None,
    pressure: Annotated[str | None, _quantity("Of the air. Default: 101.325 kPa.")] = None,
    points: Annotated[Path | None, typer.Option(help="A table of each point's x and y.")] = None,
    boundary: Annotated[Path | None, typer.Option(help="A table of the site's corners.")] = None,
    site_area: Annotated[str | None, _quantity("The site's area, in place of a boundary.")] = None,
    date: Annotated[str | None, typer.Option(help="Of the survey, such as 2024-06-30.")] = None,
    deep_ch4: Annotated[str | None, _quantity('Methane under the cover, such as "55 %".')] = None,
    deep_co2: Annotated[str | None, _quantity('CO2 under the cover, such as "40 %".')] = None,
    min_r2: Annotated[
        float | None, typer.Option(help="Set a flux to zero unless R2 is above this, such as 0.85.")
    ] = None,
    skip_short: Annotated[
        bool, typer.Option("--skip-short", help="Leave out closures with under three readings.")
    ] = False,
    power: Annotated[float, typer.Option(help="Of the inverse-distance weights.")] = 2.0,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=HEADER", help='Your header for a column: "ch4 [ppmv]=CH4_dry".'),
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    header_row: Annotated[int | None, typer.Option(help="The line with the headers.")] = None,
    decimal: Annotated[str | None, typer.Option(help='The decimal mark: "." or ",".')] = None,
    encoding: Annotated[str | None, typer.Option(help="Of the files, such as cp1252.")] = None,
    missing_values: Annotated[
        list[str] | None, typer.Option(metavar="TEXT", help="What stands for no value: -999.")
    ] = None,
    date_order: Annotated[str | None, typer.Option(help="day-first or month-first.")] = None,
    out: Annotated[Path | None, typer.Option(help="Default: TABLE-results.")] = None,
    seed: Seed = 0,
    figures: Figures = False,
) -> None:
    """Flux-chamber readings to fluxes, a site total and a map."""
    from lfginverse.chamber import analyse

    style = {"decimal": decimal, "encoding": encoding, "date_order": date_order}
    layout: dict[str, Any] = {"columns": _columns(column), "sheet": sheet, "header_row": header_row}
    layout["missing_values"] = missing_values or ()
    analysis = analyse(
        {"file": table, **layout, **style},
        points={"file": points, **style} if points else None,
        volume=volume,
        area=area,
        temperature=temperature,
        pressure=pressure,
        min_r2=min_r2,
        skip_short=skip_short,
        deep_ch4=deep_ch4,
        deep_co2=deep_co2,
        boundary={"file": boundary, **style} if boundary else None,
        site_area=site_area,
        power=power,
        date=date,
        seed=seed,
    )
    report = analysis.save(out_folder(table, out), figures=figures)
    show(table.name, analysis._lines(), analysis.warnings, report)


def _columns(written: list[str] | None) -> dict[str, str]:
    pairs = [text.partition("=") for text in written or ()]
    for name, _, header in pairs:
        if not (name.strip() and header.strip()):
            raise InputError(f'--column {name} must be NAME=HEADER, as in "ch4 [ppmv]=CH4_dry".')
    return {name.strip(): header.strip() for name, _, header in pairs}
