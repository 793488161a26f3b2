import base64
import os
import re
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest

import lfginverse
from lfginverse.report import data_plots, single, style, tables
from lfginverse.report.page import Page
from lfginverse.wording import span

TITLE = '<script>document.title="run"</script> & $x^$ São'
CELL = "=1+1 <b>$a_$</b>"
BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.text.append(text)


def rows_of(page):
    rows = (re.findall(r"<td[^>]*>(.*?)</td>", row) for row in re.findall(r"<tr>.*?</tr>", page))
    return [row for row in rows if row]


def checklist_of(result):
    return {check.title: check.status for check in single.page(result).checklist}


def small_site(flows, **parameters):
    waste = pd.DataFrame({"cell": CELL, "year": [2000, 2001], "waste [Mg]": 1e5})
    years = [2003, 2006, 2010][: len(flows)]
    gas = pd.DataFrame({"cell": CELL, "year": years, "ch4_generated [m3/h]": flows})
    case = {
        "title": TITLE,
        "model": {"kind": "first-order", "waste": waste},
        "observations": [{"file": gas}],
        "parameters": parameters,
    }
    return lfginverse.load(case)


@pytest.fixture(scope="module")
def result():
    return lfginverse.run(small_site([90, 80, 61]))


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    return result.save(tmp_path_factory.mktemp("report")).parent


def test_the_page_needs_no_network_and_keeps_text_as_text(folder):
    page = Tags((folder / "report.html").read_text(encoding="utf-8"))
    assert TITLE in page.text
    assert not {"script", "b"} & {tag for tag, _ in page.tags}
    links = [
        value for _, found in page.tags for key, value in found.items() if key in ("src", "href")
    ]
    assert all(link.startswith("data:") for link in links)
    drawings = [
        ElementTree.fromstring(base64.b64decode(x.partition(",")[2]))
        for x in links
        if "svg" in x[:20]
    ]
    assert any(CELL in "".join(drawing.itertext()) for drawing in drawings)


def test_the_answer_comes_first_and_the_defaults_are_listed(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    headings = re.findall(r"<h2>(.*?)</h2>", page)
    assert headings[:4] == ["The answer", "Can it be trusted?", "The data and the fit", "Forecast"]
    assert ["methane_fraction", "fixed at 0.5", "", "default"] in rows_of(page)


def test_the_table_of_estimates_has_the_figures_of_the_answer(result, folder):
    rows = rows_of((folder / "report.html").read_text(encoding="utf-8"))
    _, unit, _, _, low, middle, high, *_ = next(row for row in rows if row[0] == "L0")
    assert f"{middle} {unit} (90%: {low} to {high})" == str(result.parameters["L0"])


def test_a_fit_that_cannot_fail_is_not_shown_as_passed(result):
    exact = lfginverse.fit(small_site([90, 80]))
    assert checklist_of(exact)["The data are too few to test the model"] == "note"
    assert "The model follows the data" not in checklist_of(exact)
    assert "residuals" not in exact.figures()
    assert checklist_of(result)["The model follows the data"] == "pass"


def test_a_site_that_collects_nothing_has_no_table_for_finance(result):
    title = "Exceedance values for project finance"
    vented = lfginverse.run(small_site([90, 80, 61], collection_efficiency=0))
    assert title in [section.title for section in single.sections(result)]
    assert title not in [section.title for section in single.sections(vented)]


def test_values_of_one_day_are_drawn_side_by_side():
    waste = pd.DataFrame({"year": [2000], "waste [Mg]": 1e5})
    gas = pd.DataFrame({"date": "2005-06-01", "ch4_generated [m3/h]": [40, 44, 47]})
    case = {"model": {"kind": "first-order", "waste": waste}, "observations": [{"file": gas}]}
    figures = lfginverse.fit(lfginverse.load(case)).figures()
    assert figures["fit"].axes[0].get_xlabel() == "date: 2005-06-01"
    for name in ("fit", "residuals"):
        assert len(set(figures[name].axes[0].lines[-1].get_xdata())) == 3


def test_a_value_below_a_detection_limit_is_not_drawn_as_a_residual(result):
    (trace,) = result._workings.traces
    series = replace(trace.series, censored=np.array([False, False, True]))
    limited = replace(trace, series=series, white=np.array([0.5, -0.5, 8.0]))
    for axes in data_plots.residual_figure([[limited]]).axes:
        assert np.nanmax(axes.lines[-1].get_ydata()) == 0.5


def test_a_simulation_lists_no_noise():
    given = lfginverse.simulate(small_site([90, 80, 61], L0="100 m3/Mg", k="0.05 1/yr"))
    last = single.sections(given)[-1]
    assert "L0" in set(last.tables[0]["Parameter"])
    assert not last.tables[0]["Parameter"].str.startswith("noise").any()
    assert not any("Errors" in sentence for sentence in last.paragraphs)


def test_a_date_is_kept_on_one_line_and_the_text_around_it_is_escaped():
    page = Page("", [], lead=["<b>on 2024-07-01</b>"]).html()
    assert '&lt;b&gt;on <span class="whole">2024-07-01</span>&lt;/b&gt;' in page


def test_a_table_aligns_numbers_and_drops_empty_columns():
    table = pd.DataFrame(
        {"Site": ["Site 10", "B"], "Unit": "", "P5": ["1,450", ""], "k": [0.25, None], "x": np.nan}
    )
    assert [(c.header, c.style, c.cells) for c in tables.columns(table)] == [
        ("Site", "short", ["Site 10", "B"]),
        ("P5", "number", ["1,450", ""]),
        ("k", "number", ["0.25", ""]),
    ]


def test_rounding_leaves_years_and_names_alone():
    table = pd.DataFrame({"Year": [2024], "Site": ["1234.5"], "Flow": [1234.5]})
    assert list(tables.rounded(table).itertuples(index=False)) == [(2024, "1234.5", 1230.0)]


@pytest.mark.parametrize(
    ("low", "high", "text"),
    [(4.22e8, 8.34e8, "422 to 834 million"), (9e6, 2e7, "9,000,000 to 20 million")],
)
def test_a_range_says_million_once(low, high, text):
    assert span(low, high) == f"90%: {text}"


@pytest.mark.parametrize("low", np.geomspace(0.01, 0.1, 7))
@pytest.mark.parametrize("ratio", [1.1, 4, 6, 12, 40, 150, 1e4])
def test_a_small_logarithmic_axis_has_two_labels_or_more(low, ratio):
    _, (axes,) = style.panels()
    axes.set_xlim(low, low * ratio)
    style.log_axis(axes, "x", most=3)
    assert sum(low <= tick <= low * ratio for tick in axes.get_xticks()) >= 2


def test_a_spreadsheet_runs_no_formula(folder):
    assert pd.read_csv(folder / "fitted.csv")["group"][0] == f"'{CELL}"
    cell = openpyxl.load_workbook(folder / "results.xlsx")["fitted"]["B2"]
    assert (cell.value, cell.data_type) == (CELL, "s")


def test_a_notebook_gets_a_summary_tables_and_figures(result):
    shown = Tags(result._repr_html_())
    assert TITLE in shown.text
    assert "L0" in shown.text
    assert result.table.set_index("name").loc["k", "median"] == result.parameters["k"].median
    assert {"fit", "forecast", "priors", "pairs", "residuals"} <= result.figures().keys()


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium or Chrome on PATH")
def test_a_browser_draws_every_figure_within_a_laptop_screen(folder, tmp_path):
    probe = """<script>addEventListener("load", () => { document.body.dataset.found = [
        document.images.length, [...document.images].filter((image) => image.naturalWidth > 0).length,
        document.documentElement.scrollWidth - innerWidth, +(document.title === "run")]; })</script>"""
    page = tmp_path / "probed.html"
    page.write_text((folder / "report.html").read_text(encoding="utf-8") + probe, encoding="utf-8")
    flags = ["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"]
    flags += [
        "--disable-component-update",
        "--disable-sync",
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    arguments = [BROWSER, *flags, "--window-size=1280,800", "--dump-dom", page.as_uri()]
    shown = subprocess.run(
        arguments, capture_output=True, text=True, timeout=120, check=True
    ).stdout
    images, drawn, overflow, ran = map(int, re.search(r'data-found="(.*?)"', shown)[1].split(","))
    assert drawn == images >= 5
    assert overflow <= 0
    assert not ran
