"""prior = "composition": a lognormal prior for L0, from draws of every input to its equation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import Field

from lfginverse.errors import suggest
from lfginverse.forward import Array
from lfginverse.input.context import Context
from lfginverse.input.schema import Settings
from lfginverse.priors import composition
from lfginverse.wording import number

_DRAWS = 20_000
_SOURCES = {
    "biodegradable-fraction": "Machado et al. 2009, Eqs. 2 to 4 and 9",
    "ipcc": "IPCC 2006, as Machado et al. 2009, Eqs. 5 to 7 and 11",
    "stoichiometry": "stoichiometry, as in Yusuf et al. 2019",
}


class Measured(Settings):
    mean: float | str
    sd: float | str


Amount = float | str | Measured


class Compound(Settings):
    formula: str | None = None
    dry_mass: Amount | None = None
    elements: dict[Literal["C", "H", "O", "N", "S"], Amount] | None = None
    biodegradable: Amount


class Composition(Settings):
    prior: str
    method: Literal["biodegradable-fraction", "ipcc", "stoichiometry"] = "biodegradable-fraction"
    fractions: dict[str, Amount] = Field(default_factory=dict)
    basis: Literal["dry", "wet"] | None = None
    water_content: Amount | None = None
    biodegradable: dict[str, Amount] = Field(default_factory=dict)
    volatile_solids_ratio: dict[str, Amount] = Field(default_factory=dict)
    doc_f: Amount = 0.5
    mcf: Amount = 1.0
    methane_fraction: Amount = 0.5
    compounds: list[Compound] = Field(default_factory=list)
    model_error: float = Field(default=0.2, ge=0, le=2)


@dataclass
class _Drawer:
    """Turns what the case gives into draws. The seed is fixed, since a prior is an input."""

    context: Context
    key: str
    rng: np.random.Generator

    def value(self, written: Amount, name: str, most: float = 1.0) -> float:
        key = f"{self.key}.{name}"
        value = self.context.quantity(
            written.mean if isinstance(written, Measured) else written, "", key
        )
        if not 0 <= value <= most:
            raise self.context.error(
                key,
                f'is {value:g}, but it must lie between 0 and {most:g}. For a percentage, write "17 %".',
            )
        return value

    def draw(self, written: Amount, name: str, relative_sd: float, most: float = 1.0) -> Array:
        """`relative_sd` applies where the case gives a value with no sd of its own."""
        value = self.value(written, name, most)
        if isinstance(written, Measured) and value:
            relative_sd = self.value(written.sd, f"{name}.sd", most) / value
        return np.minimum(composition.scatter(value, relative_sd, self.rng, _DRAWS), most)


def composition_prior(
    spec: Mapping[str, Any], context: Context, key: str
) -> tuple[dict[str, Any], str]:
    """The prior as a case file would write it, and its source for the report."""
    table = context.parse(Composition, spec, key)
    drawer = _Drawer(context, key, np.random.default_rng(0))
    by_elements = table.method == "stoichiometry"
    unused = {"fractions", "basis", "water_content", "biodegradable", "volatile_solids_ratio"}
    unused = unused if by_elements else {"compounds"}
    unused |= set() if table.method == "ipcc" else {"doc_f", "mcf", "methane_fraction"}
    for name in sorted(unused & table.model_fields_set)[:1]:
        raise context.error(
            f"{key}.{name}", f'has no part in method = "{table.method}". Remove it.'
        )
    draws = np.asarray((_by_elements if by_elements else _by_components)(table, drawer))
    if not np.all(draws > 0):
        raise context.error(
            key, "describes waste that gives no methane. Check its degradable parts."
        )
    logs = np.log(draws)
    spread = max(float(np.hypot(logs.std(), table.model_error)), 1e-3)
    prior = {
        "median": f"{np.exp(np.median(logs)):.5g} Nm3/Mg",
        "factor": round(float(np.exp(spread)), 4),
    }
    source = (
        f"the waste composition ({_SOURCES[table.method]}); its inputs give "
        f"{number(100 * logs.std(), 2)}% and the method {number(100 * table.model_error, 2)}% of uncertainty"
    )
    return {"prior": "lognormal", **prior}, source


def _by_components(table: Composition, drawer: _Drawer) -> composition.Draws:
    known, context, key = composition.components(), drawer.context, drawer.key
    for field in ("fractions", "biodegradable", "volatile_solids_ratio"):
        allowed = known if field == "fractions" else table.fractions
        for name in getattr(table, field).keys() - allowed.keys():
            raise context.error(
                f"{key}.{field}.{name}", f"is not a known component. {suggest(name, allowed)}"
            )
    dry, water = _dry_fractions(table, drawer)
    share = {
        name: drawer.draw(table.biodegradable[name], f"biodegradable.{name}", 0.1)
        if name in table.biodegradable
        else composition.within(known[name].biodegradable, drawer.rng, _DRAWS)
        for name in dry
    }
    ratios = table.volatile_solids_ratio
    left = {
        n: drawer.draw(ratios[n], f"volatile_solids_ratio.{n}", 0.1) if n in ratios else 1.0
        for n in dry
    }
    if table.method == "biodegradable-fraction":
        fraction = composition.weighted(dry, share, left)
        methane = composition.weighted(
            dry, share, left, {name: known[name].methane for name in dry}
        )
        return composition.from_biodegradable_fraction(
            fraction, methane / np.maximum(fraction, 1e-300), water
        )
    if table.doc_f != "biodegradable-fraction":
        share = dict.fromkeys(dry, drawer.draw(table.doc_f, "doc_f", 0.1)) | {
            n: share[n] for n in table.biodegradable
        }
    carbon = {name: composition.within(known[name].carbon, drawer.rng, _DRAWS) for name in dry}
    decomposable = drawer.draw(table.mcf, "mcf", 0.05) * composition.weighted(
        dry, share, left, carbon
    )
    return composition.from_carbon(
        decomposable, drawer.draw(table.methane_fraction, "methane_fraction", 0.05), water
    )


def _dry_fractions(table: Composition, drawer: _Drawer) -> tuple[dict[str, Array], Array]:
    """Each component's share of the dry mass, and the water for each unit of dry mass."""
    context, key = drawer.context, drawer.key
    total = sum(
        drawer.value(written, f"fractions.{name}") for name, written in table.fractions.items()
    )
    if abs(total - 1) > 0.011:
        raise context.error(
            f"{key}.fractions",
            f"sum to {total:.4g}, but they must sum to 1. Put the rest under inert.",
        )
    if table.basis is None:
        raise context.error(
            f"{key}.basis", 'is missing. Say if the fractions are of the "wet" or the "dry" mass.'
        )
    masses = {
        name: drawer.draw(x, f"fractions.{name}", 0.15) for name, x in table.fractions.items()
    }
    wet = np.sum(list(masses.values()), axis=0)
    if table.basis == "wet":
        known = composition.components()
        masses = {
            name: mass * drawer.draw(known[name].dry, name, 0.1) for name, mass in masses.items()
        }
    elif table.water_content is None:
        raise context.error(
            f"{key}.water_content",
            "is missing. Dry fractions need it: the mass of water over the dry mass.",
        )
    dry = np.sum(list(masses.values()), axis=0)
    water = wet / dry - 1
    if table.water_content is not None:
        water = drawer.draw(table.water_content, "water_content", 0.15, most=10)
    return {name: mass / dry for name, mass in masses.items()}, water


def _by_elements(table: Composition, drawer: _Drawer) -> composition.Draws:
    context, found, mass = drawer.context, [], 0.0
    if not table.compounds:
        raise context.error(
            f"{drawer.key}.compounds", "is missing. List the degradable parts of the waste."
        )
    for count, compound in enumerate(table.compounds, 1):
        at = f"compounds[{count}]"
        if compound.elements is not None and compound.formula is None and compound.dry_mass is None:
            # How much there is of a compound is less sure than its make-up.
            common = drawer.draw(1.0, at, 0.15, most=10)
            masses = {
                str(e): common * drawer.draw(x, f"{at}.elements.{e}", 0.03)
                for e, x in compound.elements.items()
            }
            mass += sum(drawer.value(x, at) for x in compound.elements.values())
        elif (
            compound.elements is None
            and compound.formula is not None
            and compound.dry_mass is not None
        ):
            common = drawer.draw(compound.dry_mass, f"{at}.dry_mass", 0.15)
            mass += drawer.value(compound.dry_mass, at)
            try:
                masses = {
                    e: common * x for e, x in composition.mass_shares(compound.formula).items()
                }
            except ValueError:
                problem = f'is "{compound.formula}", but it must be like "C39H62O27N".'
                raise context.error(f"{drawer.key}.{at}.formula", problem) from None
        else:
            raise context.error(
                f"{drawer.key}.{at}", "needs either formula and dry_mass, or elements."
            )
        share = drawer.draw(compound.biodegradable, f"{at}.biodegradable", 0.2)
        found.append(share * composition.from_elements(masses))
    if mass > 1.011:
        raise context.error(
            f"{drawer.key}.compounds",
            f"sum to {mass:.4g}, but as shares of the wet mass they cannot exceed 1.",
        )
    return np.asarray(np.sum(found, axis=0))
