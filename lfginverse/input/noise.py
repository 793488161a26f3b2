"""The `noise` table of an [[observations]] entry, with the defaults that fill it in."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lfginverse.forward import Quantity
from lfginverse.input.parameters import SpaceBuilder
from lfginverse.input.priors import Written, read_amount, to_model
from lfginverse.input.schema import Settings
from lfginverse.input.spellings import DAY, YEAR
from lfginverse.noise import Dataset, Family, Link, Noise
from lfginverse.observations import Series
from lfginverse.space import Fixed

_SCALE_KEYS = ("sd", "offset", "drift")
_CORRELATION_KEYS = ("correlation_time", "independent_share")
_TIME = Quantity("correlation_time", "s", "how long an error persists", shown="d", low=0)
_SHARE = Quantity(
    "independent_share", "", "share of the variance that does not persist", low=0, high=1
)
_DOF = Quantity("dof", "", "degrees of freedom; fewer allow more outliers", low=0.5)


class NoiseTable(Settings):
    kind: Family = "normal"
    sd: Any = None
    correlated: bool | None = None
    correlation_time: Any = None
    independent_share: Any = None
    dof: Any = 4
    offset: Any = 0
    drift: Any = 0


def read_noise(
    series: Sequence[Series],
    output: Quantity,
    given: Written,
    defaults: Mapping[str, Any],
    label: str,
    builder: SpaceBuilder,
    where: str,
) -> Dataset:
    """Add the noise parameters to `builder`, under `label`. `where` names the table."""
    context, own = given.context, given.content or {}
    table = context.parse(NoiseTable, _merged(defaults, own), given.key)
    logarithmic = table.kind.startswith("log")
    scale = Quantity("sd", "", "scatter, in natural-log units", low=0)
    if not logarithmic:
        scale = replace(output, name="sd", description="scatter", low=0, high=np.inf)
        scale = replace(scale, shown=series[0].unit or None)

    def parameter(quantity: Quantity, fallback: Any = None) -> Link:
        name, content = f"{label}.{quantity.name}", getattr(table, quantity.name)
        key, default = f"{given.key}.{quantity.name}", quantity.name not in own
        written = Written(fallback if content is None else content, context, key, default)
        builder.add(name, written, [quantity], noise=True)
        return builder.link(name, quantity)

    sd = parameter(scale, _default_sd(series, logarithmic))
    if not logarithmic and builder.settings[sd.name].unit == series[0].unit:
        sd = Link(sd.name, series[0].factor)  # its kind may have converted at the soil's conditions
    noise = Noise(
        table.kind,
        sd,
        dof=parameter(_DOF) if table.kind.endswith("student-t") else None,
        offset=_size(table.offset, scale, given, "offset", ""),
        drift=_size(table.drift, scale, given, "drift", "/s"),
    )
    if _correlated(series, table, own, given):
        share = {"prior": "uniform", "low": 0, "high": 1}
        noise = replace(
            noise,
            correlation_time=parameter(_TIME, _default_time(series)),
            independent_share=parameter(_SHARE, share),
        )
    dataset = Dataset(tuple(series), noise, where)
    if dataset.censored.size and not dataset.independent:
        raise context.error(
            given.key,
            f"must have independent errors, since {where} has values below a detection limit. "
            "Set correlated = false, with no offset or drift.",
        )
    fixed = builder.settings[sd.name]
    exact = isinstance(fixed, Fixed) and fixed.value == 0
    if exact and not all(s.errors is not None and s.errors.all() for s in series):
        raise context.error(
            f"{given.key}.sd",
            "is zero, but it must be above zero unless every value has its own sd.",
        )
    return dataset


def _merged(defaults: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """A default size means nothing once the user has changed between relative and absolute noise."""
    before = str(defaults.get("kind", "normal"))
    changed = str(own.get("kind", before)).startswith("log") != before.startswith("log")
    kept = {k: v for k, v in defaults.items() if not (changed and k in _SCALE_KEYS)}
    return kept | dict(own)


def _correlated(
    series: Sequence[Series], table: NoiseTable, own: Mapping[str, Any], given: Written
) -> bool:
    timed = any(s.times is not None for s in series)
    asked = own.get("correlated", any(key in own for key in _CORRELATION_KEYS) or None)
    if asked and not timed:
        raise given.context.error(
            f"{given.key}.correlated", "needs observations with dates or times. Set it to false."
        )
    if not timed or asked is False or (asked is None and table.correlated is False):
        return False
    if asked is None and any(s.censored is not None for s in series):
        given.context.assumptions.append(
            "Errors are taken as independent where some values lie below a detection limit."
        )
        return False
    return table.correlation_time is not None or _gaps(series).size > 0


def _gaps(series: Sequence[Series]) -> np.typing.NDArray[np.float64]:
    gaps = np.concatenate([np.diff(s.times) for s in series if s.times is not None])
    return np.asarray(gaps[gaps > 0])


def _default_time(series: Sequence[Series]) -> dict[str, str] | None:
    """From the usual gap, since anything shorter is independent noise, to the record's length."""
    if not (gaps := _gaps(series)).size:
        return None
    low = float(np.median(gaps))
    high = max(4 * low, *(float(np.ptp(s.times)) for s in series if s.times is not None))
    sizes = {"yr": YEAR, "d": DAY, "h": 3600, "min": 60, "s": 1}
    unit = next((unit for unit, size in sizes.items() if high > 5 * size), "s")
    low_text, high_text = (f"{x / sizes[unit]:.3g} {unit}" for x in (low, high))
    return {"prior": "log-uniform", "low": low_text, "high": high_text}


def _default_sd(series: Sequence[Series], logarithmic: bool) -> dict[str, Any]:
    """So wide that only the residuals decide."""
    if logarithmic:
        return {"prior": "log-uniform", "low": 1e-15, "high": 10, "start": 0.2}
    weighted = [s.values * (1 if s.weights is None else s.weights) for s in series]
    size = float(np.abs(np.concatenate(weighted)).max()) / series[0].factor or 1.0
    multiples = {"low": 1e-16, "high": 100, "start": 0.1}
    amounts = {key: f"{size * x:.3g} {series[0].unit}".strip() for key, x in multiples.items()}
    return {"prior": "log-uniform"} | amounts


def _size(content: Any, scale: Quantity, given: Written, name: str, per: str) -> float:
    """An offset or a drift, in the model's unit."""
    if content == 0:
        return 0.0
    key, context = f"{given.key}.{name}", given.context
    if per:
        base = "1" if not scale.unit else f"({scale.unit})"
        scale = replace(scale, unit=base + per, shown=f"{scale.shown or 1}/d")
    number, unit = read_amount(content, [scale], given, key, bare=False)
    if number < 0:
        raise context.error(key, "is a standard deviation, so it cannot be negative.")
    return number * to_model(unit, scale, context, key)
