"""A report as one HTML file that needs no network. The template escapes all text."""

import base64
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Literal

import jinja2
import pandas as pd
from markupsafe import Markup

from lfginverse._version import __version__
from lfginverse.kinds._base import Notice
from lfginverse.report.section import Section
from lfginverse.report.tables import columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HYPHENATED = re.compile(r"(\d{4}-\d\d-\d\d|\de-\d+)")


@dataclass(frozen=True)
class Card:
    """One headline number."""

    name: str
    value: str
    unit: str = ""
    range: str = ""
    about: str = ""


@dataclass(frozen=True)
class Check:
    """One line of the checklist."""

    status: Literal["pass", "note", "fail"]
    title: str
    details: Sequence[str] = ()
    code: str = ""


@dataclass(frozen=True, eq=False)
class Page:
    """`alarm` stands above the answer. With `sortable`, a click on a header sorts its table."""

    title: str
    sections: Sequence[Section]
    subtitle: str = ""
    alarm: str = ""
    cards: Sequence[Card] = ()
    lead: Sequence[str] = ()
    checklist: Sequence[Check] = ()
    footer: str = ""
    sortable: bool = False

    def html(self) -> str:
        return template("page.html").render(page=self, version=__version__)


def checklist(
    notices: Iterable[Notice],
    known: Mapping[str, tuple[str, str]] | None = None,
    serious: Sequence[str] = (),
) -> list[Check]:
    """Warnings first, by code. `known` has a title for each code that passed, and for one raised."""
    known, raised = known or {}, dict[str, list[str]]()
    for notice in notices:
        raised.setdefault(notice.code, []).append(notice.message)
    checks = [
        Check(
            "fail" if code in serious else "note",
            known[code][1] if code in known else code.replace("-", " ").capitalize(),
            messages,
            code,
        )
        for code, messages in raised.items()
    ]
    passed = [Check("pass", titles[0]) for code, titles in known.items() if code not in raised]
    return sorted(checks, key=lambda check: check.status != "fail") + passed


def provenance(command: str, seed: int, hashes: Mapping[str, str] | None = None) -> str:
    """The footer: what it takes to make the page again."""
    inputs = "; ".join(f"{name} {digest[:12]}" for name, digest in (hashes or {}).items())
    return f"Command: {command}. Seed: {seed}.{inputs and f' SHA-256 of the inputs: {inputs}.'}"


def failures(causes: Mapping[str, str]) -> list[Section]:
    """The sites that have no result, if there are any."""
    table = pd.DataFrame({"Site": list(causes), "Cause": list(causes.values())})
    advice = "Mend these and run the case again."
    return [Section("Sites with no result", [advice], tables=[table])] if causes else []


def picture(figure: "Figure", kind: Literal["svg", "png"]) -> bytes:
    import warnings

    from lfginverse.report.style import styled

    buffer = io.BytesIO()
    with styled(), warnings.catch_warnings():
        # The browser draws the text of an SVG, with whatever font has the user's script.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        # Left to savefig, the layout would cost a second drawing.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(
            buffer, format=kind, dpi=160, metadata={"Date": None} if kind == "svg" else {}
        )
    return buffer.getvalue()


def template(name: str) -> jinja2.Template:
    return _environment().get_template(name)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lfginverse.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(
        image=_image, columns=columns, breakable=_breakable, unbroken=_unbroken
    )
    return environment


def _image(figure: "Figure") -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(picture(figure, "svg")).decode()


def _unbroken(text: str) -> Markup:
    """A browser would wrap 2024-07-01 or 1.5e-05 at a hyphen. Markup escapes the pieces."""
    pieces = _HYPHENATED.split(text)
    pieces[1::2] = map(Markup('<span class="whole">{}</span>').format, pieces[1::2])
    return Markup().join(pieces)


def _breakable(name: str) -> Markup:
    """A long name may wrap after a dot or an underscore. Markup.join escapes the pieces."""
    return Markup("<wbr>").join(re.split(r"(?<=[._])", name))
