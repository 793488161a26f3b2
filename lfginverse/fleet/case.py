"""A case with `by`: its sites, and the way from one site's rows to its problem."""

import hashlib
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

from lfginverse.errors import InputError, suggest
from lfginverse.fleet.settings import FleetSettings
from lfginverse.fleet.tables import Split, TableError, Tables, key_of, reference_in
from lfginverse.input.case import Case, CaseFile, build
from lfginverse.input.context import Context, Resources
from lfginverse.input.decoding import plain
from lfginverse.input.estimable import check_estimable
from lfginverse.input.table import Table, TableRef
from lfginverse.input.units import Gas
from lfginverse.kinds._base import Notice
from lfginverse.problem import Problem
from lfginverse.space import Space
from lfginverse.wording import count, listed

_SAMPLED = 15


@dataclass(frozen=True, eq=False)
class Site:
    """One site's rows of each table, by `key_of` the table's reference."""

    name: str
    tables: Mapping[str, Table]


class _SiteContext(Context):
    """The tables come with the site, so a worker on another machine needs none of their files."""

    def table(self, reference: TableRef, key: str) -> Table:
        table = self.reader(reference, self.folder)
        self.tables.append(table)
        return table


@dataclass(frozen=True, eq=False)
class Template:
    """What all sites share. It holds no data, so it is light to send to a worker."""

    content: CaseFile
    name: str
    folder: Path
    gas: Gas
    prospect: tuple[str, str, Mapping[str, Any]] | None

    def problem(self, site: Site) -> Problem:
        return self.build(site.name, lambda reference: site.tables[key_of(reference)])

    def has_rows(self, site: Site, entry: Mapping[str, Any]) -> bool:
        """Whether the table of an [[observations]] entry has the site."""
        return len(site.tables[key_of(TableRef(**reference_in(entry)))]) > 0

    def build(self, site: str, rows: Callable[[TableRef], Table]) -> Problem:
        """An entry of [[observations]] whose table lacks the site is passed over, if one has it."""

        def reader(reference: TableRef, _folder: Path) -> Table:
            if not len(table := rows(reference)):
                raise InputError(f"{table.name} has no rows for this site. Check its name there.")
            return table

        # The sites run side by side, so each keeps to one process.
        context = _SiteContext(self.name, self.folder, self.gas, Resources(jobs=1), reader)
        entries = self.content.observations
        own = [e for e in entries if "file" not in e or len(rows(_reference(context, e)))]
        title = f"{self.content.title}: {self.content.by} {site}"
        content = self.content.model_copy(update={"title": title, "observations": own or entries})
        return build(Case(content, context, prospect=self.prospect))


@dataclass(frozen=True, eq=False, repr=False)
class Fleet:
    """The sites of a case with `by`. `lfginverse.load` builds one; `run` and `fit` take it.

    Attributes:
        sites: their names, in natural order.
        groups: the group of each site that has one, if [fleet] names a `group`.
    """

    title: str
    sites: tuple[str, ...]
    groups: Mapping[str, str]
    settings: FleetSettings
    context: Context
    template: Template
    tables: Tables
    notices: tuple[Notice, ...] = ()

    def __repr__(self) -> str:
        return f"<Fleet {self.title!r}: {count(len(self.sites), 'site')}>"

    def site(self, name: str) -> Site:
        splits = self.tables.splits.items()
        return Site(name, {key: split.rows(name) for key, split in splits})

    def find(self, name: str) -> str:
        """The site that a user means by `name`."""
        name = " ".join(str(name).split())
        # A CSV file of results has an apostrophe before a name that looks like a formula.
        for meant in (name, name.removeprefix("'")):
            if meant in self.sites:
                return meant
        raise InputError(f"{self.context.name} has no site {name}. {suggest(name, self.sites)}")

    def problem(self, site: str) -> Problem:
        """One site alone, under the priors of the case and with no pooling."""
        problem = self.template.problem(self.site(self.find(site)))
        problem.contexts[0].files[:0] = self.context.files[:1]
        return problem

    def shuffled(self) -> list[str]:
        """The sites in an order that says nothing of them, and never changes."""
        return sorted(self.sites, key=lambda name: site_seed(0, name))

    @cached_property
    def sample(self) -> list[Problem]:
        """The problems of a few sound sites, which show what the sites have in common."""

        def sound() -> Iterator[Problem]:
            for name in self.shuffled():
                try:
                    check_estimable(problem := self.problem(name))
                except InputError:
                    continue
                yield problem

        return list(islice(sound(), _SAMPLED))

    @property
    def paths(self) -> list[Path]:
        """Every file that was read."""
        return self.whole.paths

    @property
    def hashes(self) -> dict[str, str]:
        return self.whole.hashes

    @cached_property
    def whole(self) -> Problem:
        """A problem with no model, which stands for the inputs of all sites."""
        return Problem(self.title, self.context.name, (), Space(()), (self.context,))


def load_fleet(case: Case, settings: FleetSettings) -> Fleet:
    content, context = case.content, case.context
    if content.join:
        raise context.error("join", "cannot be used with `by`. Run the joined cases site by site.")
    tables, title = Tables(by := str(content.by)), content.title or case.label
    light = {key: tables.detach(getattr(content, key)) for key in ("model", "observations")}
    shared = content.model_copy(update=light | {"title": title, "fleet": {}})
    template = Template(shared, context.name, context.folder.resolve(), context.gas, case.prospect)
    _discover(template, tables, context)
    names = {name for split in tables.splits.values() for name in split.positions} - {""}
    sites = tuple(sorted(names, key=_natural))
    notices = [_unnamed(split, by) for split in tables.splits.values() if "" in split.positions]
    notices += _similar(sites)
    groups = _groups(settings, tables, context)
    if settings.group and (lost := [name for name in sites if name not in groups]):
        notices.append(
            Notice(
                "no-group",
                f"No {settings.group} is given for {count(len(lost), 'site')}, such as "
                f"{listed(lost[:3])}. Each takes a prior that spans all the groups.",
            )
        )
    groups = {name: groups[name] for name in sites if name in groups}
    return Fleet(title, sites, groups, settings, context, template, tables, tuple(notices))


def site_seed(seed: int, name: str) -> int:
    """A site's random numbers depend on its name, and not on its place or its worker."""
    return int.from_bytes(hashlib.sha256(f"{seed} {name}".encode()).digest()[:8])


def _reference(context: Context, entry: Mapping[str, Any]) -> TableRef:
    return context.parse(TableRef, reference_in(entry), "observations")


def _discover(template: Template, tables: Tables, context: Context) -> None:
    """Only the kind knows which tables it reads, so build sites until one goes through.

    If none does, the fault is the case's and not a site's.
    """
    tried: dict[str, InputError] = {}

    def attempt(name: str) -> bool:
        try:
            problem = template.build(name, lambda table: tables.split(table, context).rows(name))
        except TableError:
            raise
        except InputError as error:
            tried[name] = error
            return False
        context.files += [path for path in problem.contexts[0].files if path not in context.files]
        return True

    attempt("\0")  # no site has this name, but asking for its rows reads the first tables
    while waiting := [
        n for s in tables.splits.values() for n in s.positions if n and n not in tried
    ]:
        if any(attempt(name) for name in dict.fromkeys(waiting)):
            return
    first = tried.pop("\0", InputError(f"{context.name}: `by` needs a table to split."))
    if not tried:
        raise first
    raise no_site_left({name: str(error) for name, error in tried.items()})


def no_site_left(causes: Mapping[str, str]) -> InputError:
    """The error for a fleet in which every site has failed. A cause that most share comes first."""
    sites: dict[str, list[str]] = {}
    for name, cause in causes.items():
        sites.setdefault(cause, []).append(name)
    ranked = sorted(sites.items(), key=lambda item: -len(item[1]))
    if len(ranked) == 1 and len(causes) > 1 and "this site" not in ranked[0][0]:
        return InputError(ranked[0][0])
    lines = [
        f"{names[0]}{f' and {len(names) - 1:,} more' * (len(names) > 1)}: {cause}"
        for cause, names in ranked[:5]
    ]
    return InputError("\n".join(["No site can be solved.", *lines]))


def _natural(name: str) -> tuple[list[tuple[str, int]], str]:
    """So that "Site 2" comes before "Site 10"."""
    pieces = re.findall(r"([^0-9]*)([0-9]*)", name.casefold())
    return [(text, int(digits or -1)) for text, digits in pieces], name


def _unnamed(split: Split, by: str) -> Notice:
    rows = split.rows("").rows
    return Notice(
        "unnamed-rows",
        f"{split.table.name} has {count(len(rows), 'row')} with an empty {by}, from row {rows[0]} "
        "on. They were left out, so some site lacks those data. Write the name on every row.",
    )


def _similar(sites: tuple[str, ...]) -> Iterator[Notice]:
    """Two spellings of one name would split its waste, and both halves might still be solved."""
    spellings: dict[str, list[str]] = {}
    for name in sites:
        bare = re.sub(r"(?<![0-9])0+(?=[0-9])", "", plain(name).casefold().removesuffix(".0"))
        spellings.setdefault(
            re.sub(r"[ _.,'-]+(?![0-9])|(?<![0-9])[ _.,'-]+", "", bare), []
        ).append(name)
    if alike := [" / ".join(names) for names in spellings.values() if len(names) > 1]:
        yield Notice(
            "similar-names",
            f"Some names differ only in case, spacing or leading zeros: {'; '.join(alike[:5])}. Each "
            "is taken as a site of its own. If they are one site, its results are wrong until they "
            "are spelt alike.",
        )


def _groups(settings: FleetSettings, tables: Tables, context: Context) -> dict[str, str]:
    if (column := settings.group) is None:
        return {}
    if settings.sites is not None:
        table = context.table(settings.sites, "fleet.sites")
    elif found := [s.table for s in tables.splits.values() if s.table.has(column)]:
        table = found[0]
    else:
        raise context.error(
            "fleet.group",
            f"is {column}, but no table has that column. Add it to one, or name a table with a row "
            'for each site, as in sites = "sites.csv".',
        )
    groups: dict[str, str] = {}
    names, labels = (table.texts(name, missing=True).tolist() for name in (tables.by, column))
    spelt: dict[str, str] = {}  # "Wet" and "wet" are one group
    for row, (name, label) in enumerate(zip(names, labels, strict=True)):
        label = spelt.setdefault(plain(label).casefold(), label)
        if name and label and groups.setdefault(name, label) != label:
            raise table.error(
                row, f"{column} is {label}, but an earlier row gives {groups[name]} for {name}."
            )
    return groups
