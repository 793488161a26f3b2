"""Case files: their keys, and the way from one to the drafts of its parts."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from lfginverse import kinds
from lfginverse.errors import InputError, suggest
from lfginverse.forward import Quantity, Request
from lfginverse.input.assembly import Draft, Group, Plan, build_problem
from lfginverse.input.context import Context, Resources
from lfginverse.input.decoding import GUESSED, decode_as
from lfginverse.input.information import InformationRow, Regularisation, rows_of
from lfginverse.input.parameters import flatten
from lfginverse.input.priors import Written, to_model
from lfginverse.input.schema import Settings
from lfginverse.input.table import TableRef
from lfginverse.input.units import Gas
from lfginverse.kinds._base import Kind
from lfginverse.observations import Series
from lfginverse.problem import Problem

FORMAT = 1
_TABLES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods")
_LARGEST = 10_000_000  # bytes; anything larger is a data file named by mistake


class Forecast(Settings):
    until: int | None = Field(default=None, ge=1800, le=2500)


class Reference(Settings):
    temperature: str = "0 degC"
    pressure: str = "101.325 kPa"


class CaseFile(Settings):
    format: int = FORMAT
    title: str = ""
    model: dict[str, Any] | None = None
    observations: list[dict[str, Any]] = Field(default_factory=list)
    parameters: dict[str, Any] = Field(default_factory=dict)
    forecast: Forecast = Forecast()
    reference: Reference = Reference()
    join: list[Any] = Field(default_factory=list)
    separate: list[str] = Field(default_factory=list)
    prior_information: list[InformationRow] = Field(default_factory=list)
    regularisation: list[Regularisation] = Field(default_factory=list)
    target_misfit: float | None = Field(default=None, gt=0)
    by: str | None = None
    fleet: dict[str, Any] = Field(default_factory=dict)

    @field_validator("observations", "join", "separate", mode="before")
    @classmethod
    def _one_is_a_list(cls, content: Any) -> Any:
        return [content] if isinstance(content, Mapping | str | Path) else content


@dataclass(frozen=True)
class Case:
    """A case file that has been read, and whose tables have not.

    Attributes:
        path: None for a dict.
        planned: a table to read after the observations of the case file of that name, as the last
            of them is read. It may be this case or one that it joins.
        prospect: for a case with no observations, the output, unit and noise table of those that
            it expects. It is then forecast from its priors alone.
    """

    content: CaseFile
    context: Context
    path: Path | None = None
    planned: tuple[str, Any] | None = None
    prospect: tuple[str, str, Mapping[str, Any]] | None = None

    @property
    def label(self) -> str:
        """The file's stem, or its folder where the stem is only "case"."""
        if self.path is None:
            return self.content.title or "case"
        return self.path.resolve().parent.name if self.path.stem == "case" else self.path.stem


def read_case(
    source: str | PathLike[str] | Mapping[str, Any],
    resources: Resources,
    folder: Path | None = None,
) -> Case:
    """`folder` is where the paths of a dict start from."""
    path = None
    if isinstance(source, Mapping):
        content, context = source, Context("the case", folder or Path(), resources=resources)
    else:
        path = Path(source)
        path = path / "case.toml" if path.is_dir() else path
        content = _read_toml(path)
        context = Context(path.as_posix(), path.parent, resources=resources, files=[path])
    if isinstance(written := content.get("format"), int) and written > FORMAT:
        raise context.error("format", f"is {written}, from a later release. Upgrade lfginverse.")
    case = context.parse(CaseFile, content, "")
    temperature = context.quantity(case.reference.temperature, "K", "reference.temperature")
    pressure = context.quantity(case.reference.pressure, "Pa", "reference.pressure")
    if not (200 < temperature < 400 and 3e4 < pressure < 3e5):
        raise context.error("reference", "must be near air conditions, such as 20 degC and 1 atm.")
    context.gas = Gas(temperature, pressure)
    if case.model is None and not case.join:
        raise context.error("[model]", 'is missing. Add it, with a kind such as "first-order".')
    return Case(case, context, path)


def build(case: Case) -> Problem:
    """Read a case's tables and the cases that it joins."""
    return _finish(case, _plan(case, frozenset(), ()))


def assemble(
    content: Mapping[str, Any],
    context: Context,
    kind: Kind,
    series: Sequence[tuple[Sequence[Series], Mapping[str, Any] | None]],
) -> Problem:
    """A problem for a kind that was not read from [model]. Each item of `series` is one noise."""
    case = Case(context.parse(CaseFile, content, ""), context)
    given = flatten(case.content.parameters, context)
    groups = [
        Group(tuple(members), Written(noise, context, "noise"), context.name, "noise")
        for members, noise in series
    ]
    name = type(kind).__name__.lower().removesuffix("kind")
    draft = Draft.of(case.label, name, kind, kind.build(frozenset(given)), groups, context, None)
    return _finish(case, Plan([draft], given, rows_of(case.content, context), [context]))


def _finish(case: Case, plan: Plan) -> Problem:
    content = case.content
    problem = build_problem(plan, content.title or case.label, case.context.name)
    return replace(problem, target_misfit=content.target_misfit)


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        if path.suffix.lower() in _TABLES or path.stat().st_size > _LARGEST:
            raise InputError(
                f"{path} is data, not a case file. `lfginverse init first-order` writes a case."
            )
        text, encoding = decode_as(path.read_bytes(), path.as_posix())
        return tomllib.loads(text)
    except FileNotFoundError:
        hidden = path.with_name(path.name + ".txt")
        hint = "Check the path, or write a case with `lfginverse init KIND`."
        hint = f"It was saved as {hidden.name}: rename it." if hidden.exists() else hint
        raise InputError(f"{path}: there is no such case file. {hint}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except tomllib.TOMLDecodeError as error:
        mend = (
            'Text and quantities need straight quotes, as in k = "0.05 1/yr"; decimals take a '
            "point; and folders are separated by /."
        )
        if encoding == GUESSED:
            mend += " Save the file as UTF-8."
        elif blank := re.search(r"[^\S\x00-\x7f]", text):
            line = text.count("\n", 0, blank.start()) + 1
            mend += f" Line {line} has a no-break or wide space: type a plain one."
        raise InputError(f"{path} is not valid TOML: {error}. {mend}") from None


def _plan(case: Case, inherited: frozenset[str], above: tuple[Path, ...]) -> Plan:
    """`inherited` holds the parameters that the joining cases give."""
    content, context = case.content, case.context
    given = flatten(content.parameters, context)
    if content.model is None and content.observations:
        raise context.error("[[observations]]", "needs a [model] in the same file.")
    plan = Plan([], {}, [], [context])
    if content.model is not None:
        plan.drafts.append(_draft(case, content.model, inherited.union(given)))

    above += (case.path.resolve(),) if case.path else ()
    children = [_child(case, number, above) for number in range(len(content.join))]
    labels = [child.label for child in children]
    ties = [w.content.get("tied_to") for w in given.values() if isinstance(w.content, Mapping)]
    named = inherited.union(given, (tie for tie in ties if isinstance(tie, str)))
    for number, child in enumerate(children):
        label = child.label if labels.count(child.label) == 1 else f"{child.label}-{number + 1}"
        own = {name.removeprefix(f"{label}.") for name in named if name.startswith(f"{label}.")}
        joined = _plan(child, inherited.union(given, own), above)
        plan.absorb(joined.under(label, own.union(content.separate)), inherited.union(given))
    plan.check_separate(content.separate, context)
    plan.given |= given
    plan.information += rows_of(content, context)
    if content.forecast.until is not None:
        plan.drafts = [replace(draft, until=content.forecast.until) for draft in plan.drafts]
    return plan


def _child(case: Case, number: int, above: tuple[Path, ...]) -> Case:
    context, source, key = case.context, case.content.join[number], f"join[{number + 1}]"
    if not isinstance(source, Mapping):
        if not isinstance(source, str | Path):
            raise context.error(key, "must name a case file.")
        if source in case.content.join[:number]:
            raise context.error(key, f"names {source} again, which would count its data twice.")
        source = context.file(source, key)
        if source.resolve() in above:
            raise context.error(key, f"names {source.name}, which leads back to this file.")
    child = read_case(source, context.resources, context.folder)
    if child.content.by is not None:
        raise context.error(key, "names a case with `by`, but a fleet cannot be joined.")
    child.context.reader = context.reader
    return replace(child, planned=case.planned)


def _draft(case: Case, model: Mapping[str, Any], given: frozenset[str]) -> Draft:
    context, name = case.context, model.get("kind")
    if name not in kinds.names():
        found = "is missing." if name is None else f'is "{name}", which is not a known kind.'
        raise context.error("model.kind", f"{found} {suggest(str(name or ''), kinds.names())}")
    kind = kinds.find(str(name))({k: v for k, v in model.items() if k != "kind"}, context)
    tables = []
    entries = list(case.content.observations)
    if case.planned is not None and case.planned[0] == context.name:
        keys = {k: v for k, v in entries[-1].items() if k not in TableRef.model_fields}
        entries.append(keys | {"file": case.planned[1]})
    for number, written in enumerate(entries, 1):
        key = f"observations[{number}]"
        entry = context.parse(kind.entry, written, key)
        table = context.table(entry, f"{key}.file")
        if not (found_series := [series for series in kind.read(table, entry) if len(series)]):
            raise InputError(f"{table.name} has no observations. Add rows with measured values.")
        stem = table.path.stem if table.path else f"observations{number}"
        tables.append(
            (found_series, Written(entry.noise, context, f"{key}.noise"), table.name, stem)
        )
    built = kind.build(given)
    outputs = {output.name: output for output in built.outputs}
    groups = [group for table_ in tables for group in _groups(*table_, outputs)]
    if case.prospect is not None and not groups:
        output, unit, noise = case.prospect
        groups.append(_prospect(outputs[output], unit, Written(noise, context, "noise")))
    return Draft.of(
        case.label, str(name), kind, built, groups, context, case.content.forecast.until
    )


def _prospect(output: Quantity, unit: str, noise: Written) -> Group:
    placeholder = Series(
        name=output.name,
        request=Request(output.name, 1),
        values=np.ones(1),
        unit=unit,
        factor=to_model(unit, output, noise.context, noise.key),
        times=np.zeros(1),
    )
    return Group((placeholder,), noise, "future measurements", "noise", prospect=True)


def _groups(
    series: list[Series], noise: Written, where: str, stem: str, outputs: Mapping[str, Quantity]
) -> list[Group]:
    """The columns of a table share their noise if they measure the same thing, as probes do."""
    families: dict[tuple[str | None, str], list[Series]] = {}
    for one in series:
        output = outputs[one.request.output]
        probe = output.unit == "Pa"
        families.setdefault((output.unit, "" if probe else output.name), []).append(one)
    return [
        Group(
            tuple(members),
            noise,
            where,
            stem if len(families) == 1 else f"{stem}.{members[0].name}",
        )
        for members in families.values()
    ]
