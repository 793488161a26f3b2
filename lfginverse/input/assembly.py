"""Joining the parts of a case, and binding them to one set of parameters."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

from lfginverse.errors import InputError, suggest
from lfginverse.forward import Model, Parameter, Quantity
from lfginverse.input.context import Context
from lfginverse.input.information import Pending
from lfginverse.input.noise import read_noise
from lfginverse.input.parameters import SpaceBuilder
from lfginverse.input.priors import Written, shown_unit, to_model
from lfginverse.kinds._base import Kind
from lfginverse.noise import Dataset
from lfginverse.observations import Series
from lfginverse.problem import Part, Problem


@dataclass(frozen=True)
class Group:
    """Series that will share a noise model. `where` is their table, `label` names its parameters."""

    series: tuple[Series, ...]
    noise: Written
    where: str
    label: str
    prospect: bool = False


@dataclass(frozen=True)
class Draft:
    """A part whose parameters are not bound yet. `names` leads from its names to the problem's."""

    label: str
    kind_name: str
    kind: Kind
    model: Model
    groups: list[Group]
    context: Context
    until: int | None
    names: Mapping[str, str]

    @classmethod
    def of(
        cls,
        label: str,
        kind_name: str,
        kind: Kind,
        model: Model,
        groups: list[Group],
        context: Context,
        until: int | None,
    ) -> "Draft":
        names = {parameter.name: parameter.name for parameter in model.parameters}
        return cls(label, kind_name, kind, model, groups, context, until, names)

    def observes(self, parameter: Parameter) -> bool:
        outputs = {
            series.request.output
            for group in self.groups
            if not group.prospect
            for series in group.series
        }
        return bool(outputs if parameter.affects is None else outputs & set(parameter.affects))


@dataclass
class Plan:
    """The drafts of a case and of those that it joins, with all that is given for them."""

    drafts: list[Draft]
    given: dict[str, Written]
    information: list[Pending]
    contexts: list[Context]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for draft in self.drafts for name in draft.names.values()))

    def under(self, label: str, separate: Collection[str]) -> "Plan":
        """This plan as a joined case: the `separate` parameters get its label before them."""
        new = {name: f"{label}.{name}" for name in separate}

        def moved(written: Written) -> Written:
            content = written.content
            if isinstance(content, Mapping) and isinstance(to := content.get("tied_to"), str):
                return replace(written, content={**content, "tied_to": new.get(to, to)})
            return written

        drafts = [
            replace(
                draft,
                label=label if len(self.drafts) == 1 else f"{label}.{draft.label}",
                names={own: new.get(name, name) for own, name in draft.names.items()},
            )
            for draft in self.drafts
        ]
        given = {new.get(name, name): moved(written) for name, written in self.given.items()}
        return Plan(drafts, given, [row.renamed(new) for row in self.information], self.contexts)

    def absorb(self, other: "Plan", overridden: Collection[str]) -> None:
        for name in sorted(self.given.keys() & other.given.keys() - set(overridden)):
            first, second = self.given[name], other.given[name]
            if first.content != second.content:
                raise self.contexts[0].error(
                    f"parameters.{name}",
                    f"is missing, and the joined cases disagree on it: {first.context.name} has "
                    f"{_brief(first)} and {second.context.name} has {_brief(second)}. Give it here "
                    f'to share it, or keep them apart with separate = ["{name}"].',
                )
        self.drafts += other.drafts
        self.given |= other.given
        self.information += other.information
        self.contexts += other.contexts

    def check_separate(self, separate: list[str], context: Context) -> None:
        own = {name for draft in self.drafts for name in draft.names}
        for name in separate:
            if not any(known.endswith(f".{name}") for known in self.names):
                raise context.error(
                    "separate", f"names {name}, which no joined case has. {suggest(name, own)}"
                )


def build_problem(plan: Plan, title: str, name: str) -> Problem:
    users: dict[str, list[tuple[Draft, Parameter]]] = {name: [] for name in plan.names}
    for draft in plan.drafts:
        for parameter in draft.model.parameters:
            users[draft.names[parameter.name]].append((draft, parameter))
    given = _spread(plan, users)

    builder = SpaceBuilder()
    written = {key: given.get(key) or _default(key, used) for key, used in users.items()}
    for key in _ties_last(written):
        _check_units(key, users[key])
        quantities: list[Quantity] = [parameter for _, parameter in users[key]]
        bare = all(p.name in draft.kind.unit_optional or not p.unit for draft, p in users[key])
        own, local = written[key], (d.kind.gas(p.name) for d, p in users[key])
        if gas := next(filter(None, local), None):
            own = replace(own, context=replace(own.context, gas=gas))
        builder.add(key, own, quantities, bare=bare)

    labels = _noise_labels(plan)
    parts = tuple(_part(draft, labels, builder) for draft in plan.drafts)
    noise_sd = next((data.noise.sd.name for part in parts for data in part.datasets), None)
    rows = [row for pending in plan.information for row in pending.rows(builder.settings, noise_sd)]
    observed = {key for key, used in users.items() if any(d.observes(p) for d, p in used)}
    return Problem(title, name, parts, builder.build(observed, rows), tuple(plan.contexts))


def _spread(plan: Plan, users: Mapping[str, list[tuple[Draft, Parameter]]]) -> dict[str, Written]:
    """What is given, by the problem's names. A name kept separate applies to each of its copies."""
    given = {name: written for name, written in plan.given.items() if name in users}
    for name, written in plan.given.items():
        if name not in users:
            copies = [key for key, used in users.items() if any(_means(name, p) for _, p in used)]
            if not copies:
                raise written.context.error(
                    written.key, f"is not a parameter of this model. {suggest(name, users)}"
                )
            outer = written.context
            given |= {k: written for k in copies if k not in given or given[k].context is not outer}
    return given


def _means(name: str, parameter: Parameter) -> bool:
    """The name refuse.porosity also means N1.refuse.porosity, but porosity means no layer's."""
    return parameter.name == name or ("." in name and parameter.name.endswith(f".{name}"))


def _default(name: str, used: list[tuple[Draft, Parameter]]) -> Written:
    key = f"parameters.{name}"
    for draft, parameter in sorted(used, key=lambda pair: not pair[0].observes(pair[1])):
        if (prior := draft.kind.default_prior(parameter.name)) is not None:
            table = {"prior": prior} if isinstance(prior, str) else prior
            return Written(table, draft.context, key, default=True)
    for draft, parameter in used:
        if parameter.default is not None:
            unit = shown_unit(parameter)
            local = replace(draft.context, gas=draft.kind.gas(parameter.name) or draft.context.gas)
            value = parameter.default / to_model(unit, parameter, local, key)
            return Written(f"{value!r} {unit}".strip(), draft.context, key, default=True)
    draft, parameter = used[0]
    about = ", ".join(filter(None, (parameter.description, shown_unit(parameter))))
    raise draft.context.error(
        key, f"is missing{f' ({about})' if about else ''}. Give it a value or a prior."
    )


def _ties_last(written: Mapping[str, Written]) -> list[str]:
    def depth(name: str, seen: tuple[str, ...]) -> int:
        content = written[name].content
        to = content.get("tied_to") if isinstance(content, Mapping) else None
        if to is None or name in seen:
            return 0
        return 1 + (depth(to, (*seen, name)) if isinstance(to, str) and to in written else 0)

    return sorted(written, key=lambda name: depth(name, ()))


def _check_units(name: str, used: list[tuple[Draft, Parameter]]) -> None:
    tracked = [(draft, p) for draft, p in used if p.unit is not None]
    for draft, parameter in tracked[1:]:
        first, declared = tracked[0]
        try:
            to_model(declared.unit or "", parameter, draft.context, name)
        except InputError:
            units = [shown_unit(p) or "no unit" for p in (declared, parameter)]
            raise InputError(
                f"{name} has clashing units in the joined cases: {units[0]} in "
                f"{first.context.name}, {units[1]} in {draft.context.name}. "
                f'Keep them apart with separate = ["{name}"].'
            ) from None


def _noise_labels(plan: Plan) -> Iterator[str]:
    """Just "noise" where there is one noise model; otherwise named after the tables."""
    pairs = [(draft.label, group.label) for draft in plan.drafts for group in draft.groups]
    short = [label for _, label in pairs]
    labels = [b if short.count(b) == 1 or len(plan.drafts) == 1 else f"{a}.{b}" for a, b in pairs]
    for number, label in enumerate(labels):
        label = label if labels.count(label) == 1 else f"{label}-{number + 1}"
        yield "noise" if len(labels) == 1 else f"noise.{label}"


def _part(draft: Draft, labels: Iterator[str], builder: SpaceBuilder) -> Part:
    read = [(g.prospect, _dataset(draft, g, next(labels), builder)) for g in draft.groups]
    return Part(
        draft.label,
        draft.kind_name,
        draft.kind,
        draft.model,
        {p.name: builder.link(draft.names[p.name], p) for p in draft.model.parameters},
        tuple(dataset for prospect, dataset in read if not prospect),
        draft.context,
        draft.until,
        tuple(dataset for prospect, dataset in read if prospect),
    )


def _dataset(draft: Draft, group: Group, label: str, builder: SpaceBuilder) -> Dataset:
    first = group.series[0]
    output = next(o for o in draft.model.outputs if o.name == first.request.output)
    defaults = draft.kind.default_noise(first)
    return read_noise(group.series, output, group.noise, defaults, label, builder, group.where)


def _brief(written: Written) -> str:
    content = written.content
    if not isinstance(content, Mapping):
        return str(content)
    return "{" + ", ".join(f"{key} = {value}" for key, value in content.items()) + "}"
