"""What a proposed layout of wells would do, as proposed and at its best rates."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lfginverse.estimates import percentiles
from lfginverse.forward import Array, Quantity, site
from lfginverse.input import units
from lfginverse.input.priors import shown_unit
from lfginverse.kinds._base import Notice, Outcome
from lfginverse.wording import amount, interval, number

PROPOSED, BEST = "as proposed", "at the best rates"


@dataclass(frozen=True, eq=False)
class Operation:
    """One way to run the wells, over the draws.

    Attributes:
        results: by name, the unit and the draws in it. Shares are in per cent.
        met: (3), the share of the draws that keep to each of the limits.
        drawn: the rates as the model takes them; None for those that were proposed.
    """

    results: dict[str, tuple[str, Array]]
    met: Array
    unsolved: float
    drawn: Array | None


class Appraisal:
    def __init__(
        self,
        outcome: Outcome,
        model: site.SiteModel,
        design: site.Design,
        limits: site.Limits,
        gas: units.Gas,
    ) -> None:
        self.outcome, self.model, self.design, self.limits, self._gas = (
            outcome,
            model,
            design,
            limits,
            gas,
        )
        sets = [outcome.best, outcome.draws][: 1 + outcome.sampled]
        stacked = np.vstack([model.stack(values) for values in sets])
        diffusion = np.concatenate([values["diffusion"] for values in sets])
        self.found = design.best_rates(stacked, diffusion, limits)
        self.operations = {
            PROPOSED: self._operation(None),
            BEST: self._operation(design.drawn(self.found.rates)),
        }

    def headline(self) -> Iterator[str]:
        for title, operation in self.operations.items():
            captured, lost, air = (
                self.text(*operation.results[name])
                for name in ("captured_share", "migration_share", "air_drawn_in")
            )
            if operation.unsolved <= 0.05:
                yield (
                    f"{title.capitalize()}, the wells would capture {captured} of the gas and draw "
                    f"{air} of air, while {lost} of the gas leaves off site."
                )

    def warnings(self) -> Iterator[Notice]:
        if (unsolved := self.operations[PROPOSED].unsolved) > 0:
            often = f" in {number(100 * unsolved, 2)}% of the draws" * self.outcome.sampled
            yield Notice(
                "well-overdrawn",
                f"The proposed rates ask for more gas than the ground can give at any vacuum{often}. "
                "Lower them, lengthen the screens, or propose a vacuum instead.",
            )
        best = self.operations[BEST]
        if best.met[0] < 0.8:
            yield Notice(
                "limit-not-met",
                "No rates were found at which these wells keep migration under "
                f"{number(100 * self.limits.migration)}% of the gas within the limits on air and "
                f"vacuum: the least is {self.text(*best.results['migration_share'])}. Add or deepen "
                "wells where the map shows gas leaving.",
            )
        if not self.found.converged:
            yield Notice(
                "design-not-converged",
                "The search for the best rates stopped early, so better ones may exist. What the "
                "report says of the rates shown still holds.",
            )

    def tables(self) -> list[pd.DataFrame]:
        """For the report: the site under both operations, then the wells under each."""
        about = {
            "captured_share": "gas captured",
            "migration_share": "gas leaving off site, as a share",
            "migration": "gas leaving off site",
            "air_drawn_in": "air drawn in",
        }
        bounds = (
            f"migration within {number(100 * self.limits.migration)}%",
            f"air within {number(100 * self.limits.air)}% at every new well",
            f"vacuum within {amount(self.limits.vacuum / 1e3, 'kPa')} at every new well",
        )
        whole, wells = {"result": [*about.values(), *bounds]}, []
        for title, operation in self.operations.items():
            verdicts = (
                f"{100 * met:.0f}% of draws" if self.outcome.sampled else "yes" if met else "no"
                for met in operation.met
            )
            whole[title] = [*(self.text(*operation.results[name]) for name in about), *verdicts]
            wells.append(self._by_well(title, operation))
        return [pd.DataFrame(whole), *wells]

    def file(self) -> pd.DataFrame:
        """The content of design.csv. After a fit, there is only a median: the best fit's value."""
        rows = []
        for title, operation in self.operations.items():
            for name, (unit, draws) in operation.results.items():
                well, _, quantity = name.rpartition(".")
                low, middle, high = percentiles(draws)
                ends = (low, high) if self.outcome.sampled else (np.nan, np.nan)
                rates = "proposed" if title == PROPOSED else "best"
                rows.append((rates, well, quantity, unit, ends[0], middle, ends[1]))
        return pd.DataFrame(
            rows, columns=["rates", "well", "quantity", "unit", "q05", "median", "q95"]
        )

    def purity(self, title: str) -> Array | None:
        """The share of landfill gas on the grid, for the best fit; None if the rates cannot be had."""
        operation, best = self.operations[title], self.outcome.best
        if operation.unsolved > 0.5 and operation.drawn is None:
            return None
        ground = site.Ground.split(self.model.stack(best)[0])
        return self._budgets(operation.drawn).purity(ground, best["diffusion"][0], operation.drawn)

    def text(self, unit: str, draws: Array) -> str:
        low, middle, high = percentiles(draws)
        if not high - low > 1e-4 * abs(middle):
            return amount(middle, unit).replace(" %", "%") if np.isfinite(middle) else "unknown"
        return interval(low, middle, high, unit).replace(" %", "%")

    def _by_well(self, title: str, operation: Operation) -> pd.DataFrame:
        names = [well.name for well in self.design.all_wells]
        content = {f"well, {title}": names}
        headings = {
            "rate": "rate",
            "vacuum": "vacuum",
            "methane": "ch4_content",
            "air": "air_drawn_in",
        }
        for heading, name in headings.items():
            found = [operation.results[f"{well}.{name}"] for well in names]
            cells = [self.text("", draws).replace("90%: ", "") for _, draws in found]
            content[f"{heading} [{found[0][0]}]"] = cells
        return pd.DataFrame(content)

    def _operation(self, drawn: Array | None) -> Operation:
        draws = self.outcome.draws
        budget = self._budgets(drawn)(self.model.stack(draws), draws["diffusion"], drawn)
        results = {
            q.name: self._shown(q, found) for q, found in self.model.performance(budget, draws)
        }
        met = (self.design.loads(budget, self.limits) <= 1).mean(axis=0)
        return Operation(results, met, float(np.isnan(budget.generated).mean()), drawn)

    def _budgets(self, drawn: Array | None) -> site.Budgets:
        return self.design.proposed if drawn is None else self.design.adjustable

    def _shown(self, quantity: Quantity, draws: Array) -> tuple[str, Array]:
        unit = shown_unit(quantity) or "%"
        return unit, draws * units.factor(quantity.unit or "", unit, gas=self._gas)
