"""The priors and the noise that apply to a decay model where its case is silent.

L0, k and the noise of yearly data were chosen on recovery at 461 US landfills up to 2019, and then
left wider than that fleet's own spread. docs/fleets.md has the method and the scores.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lfginverse.observations import Series

PRIORS: Mapping[str, Mapping[str, Any]] = {
    "L0": {"prior": "lognormal", "median": "80 Nm3/Mg", "factor": 1.6},
    "k": {"prior": "lognormal", "median": "0.045 1/yr", "factor": 2},
    "k_slow": {"prior": "lognormal", "median": "0.04 1/yr", "factor": 2.2},
    "k_fast": {"prior": "lognormal", "median": "0.4 1/yr", "factor": 2.2},
    "slow_fraction": {"prior": "uniform", "low": 0, "high": 1},
    "collection_efficiency": {"prior": "beta", "mean": 0.68, "sd": 0.16},
}

# LandGEM's inventory defaults. Its cubic metre of methane weighs 0.667 kg.
REGULATORY = {"k": "0.04 1/yr", "L0": "66.7 kg/Mg", "collection_efficiency": 0.75}


def noise(series: Series) -> Mapping[str, Any]:
    """Relative errors that last for years, with priors that let a few observations do."""
    if series.request.output == "remaining_potential":
        return {"correlated": False}
    lasting = {"correlation_time": {"prior": "lognormal", "median": "10 yr", "factor": 2}}
    if (series.values <= 0).any():
        return lasting
    # A year's mean has little scatter left that does not last. A month or a spot reading has more.
    share = {"prior": "lognormal", "median": 0.01 if _yearly(series) else 0.12, "factor": 4}
    return {
        "kind": "log-student-t",
        # Tails are mild once each site has its own sd. A record with outliers lowers this.
        "dof": {"prior": "lognormal", "median": 30, "factor": 2.5},
        "sd": {"prior": "lognormal", "median": 0.3, "factor": 1.8},
        "independent_share": share,
        **lasting,
    }


def _yearly(series: Series) -> bool:
    """A site with no data yet is forecast by the year."""
    at = series.request.coordinates
    return "end" not in at or bool(np.median(at["end"] - at["start"]) > np.timedelta64(300, "D"))
