"""From a landfill of a few unknowns to what its transducers read.

Both the full and the reduced model end here, each having confined the fields to a small basis.
"""

from collections.abc import Sequence
from copy import copy

import numpy as np

from ..gasflow import Barometer, Response
from ..interface import Array, Prediction, Request
from .geometry import Probe
from .network import Network, Taps

_SAMPLED_TIMES = 400
_INSTANT = 1e-6  # s


class Modes:
    """Of a batch of landfills whose lag behind the air is confined to a basis.

    They are found from K^-1 M, which keeps the slow ones accurate.

    Args:
        stiffness, storage: (batch, size, size), K and M on the basis.
        lasting: (batch, size), the lasting change for a unit change in the air.
    """

    def __init__(self, stiffness: Array, storage: Array, lasting: Array) -> None:
        root = np.linalg.cholesky(stiffness)
        inverse = np.linalg.inv(root)
        times, axes = np.linalg.eigh(inverse @ storage @ inverse.mT)
        self._times, self._shapes = np.maximum(times, _INSTANT), inverse.mT @ axes
        self._amounts = lasting[:, None] @ root @ axes

    def lags(self, tapped: Array | None = None) -> Array:
        """(batch, size, rates): the lag as `Response.tabulate` gives it; or that of some taps."""
        parts = self._shapes * self._amounts
        return Response.tabulate(1 / self._times, parts if tapped is None else tapped @ parts)

    def derivatives(self, stiffness: Array, storage: Array) -> Array:
        """Of `lags` for a batch of one, along a batch of changes in K and M.

        The lag is f(A) g with A = K^-1 M. Among the modes, df(A) is dA times the divided
        differences of f (the formula of Daleckii and Krein), so no mode is differentiated.
        """
        times, shapes, nudge = self._times[0], self._shapes[0], 1e-4
        f, up, down = Response.tabulate(
            1 / np.outer([1, 1 + nudge, 1 - nudge], times), np.eye(len(times))[None]
        )
        gaps = (times[:, None] - times)[..., None]
        close = np.abs(gaps) < nudge * times[:, None]
        slopes = (up - down) / (2 * nudge * times[:, None])
        divided = np.where(close, slopes, (f[:, None] - f) / np.where(close, 1.0, gaps))
        changes = shapes.T @ (storage @ shapes - stiffness @ shapes * times) * self._amounts[0]
        return np.asarray(shapes @ np.einsum("bij,ijr->bir", changes, divided))


class Readings:
    """For one request of each of `probes`, with the coordinates that `gasflow.Response` takes.

    Attributes:
        sizes: (rates of the table, few). Tabulated weights times this have the root mean square
            (Pa) of the lag that they stand for, with its starting state, as their length.
    """

    def __init__(
        self,
        network: Network,
        barometer: Barometer,
        probes: Sequence[Probe],
        requests: Sequence[Request],
    ) -> None:
        self.network, self.air = network, barometer.mean
        self._probes, self.taps = probes, Taps(network, probes)
        self.sizes = _sizes(barometer, requests)
        self._response = Response(barometer, requests)

    def on(self, network: Network) -> "Readings":
        """The same probes and times on another grid."""
        other = copy(self)
        other.network, other.taps = network, Taps(network, self._probes)
        return other

    def trimmed(self, linear: Array) -> "Readings":
        """Without the parts of the starting state that have no effect in `linear`."""
        other = copy(self)
        other._response = self._response.trimmed(linear)
        return other

    def at_probes(self, permeability: Array, steady: Array, lags: Array) -> tuple[Array, ...]:
        """The arguments of `read`, from the taps of the excess and the deficit, and of the lags."""
        fields = self.taps.combine(permeability, np.concatenate([steady, lags], axis=2))
        return self.air**2 + fields[..., 0], fields[..., 2:], 1 - fields[..., 1]

    def unsolved(self) -> tuple[Array, ...]:
        """In place of `at_probes`, for one landfill that could not be solved."""
        blank = np.full((1, self.taps.count), np.nan)
        return blank, np.zeros((*blank.shape, len(self.sizes))), blank

    def read(self, *at_probes: Array) -> Prediction:
        return self._response.read(*at_probes)


def _sizes(barometer: Barometer, requests: Sequence[Request]) -> Array:
    times = np.unique(np.concatenate([request.coordinates["time"] for request in requests]))
    times = times[:: -(-len(times) // _SAMPLED_TIMES)]
    response = Response(barometer, [Request("", len(times), {"time": times})])
    rates, nudge = Response.tabulate(np.ones((1, 1)), np.ones((1, 1, 1))).shape[2], 1e-3
    tabulated = nudge * np.eye(rates + 1, rates, -1)[:, None]
    found = response.read(np.full((rates + 1, 1), barometer.mean**2), tabulated, 0.0)
    lags = [found.values[1:] - found.values[:1]]
    if found.linear is not None:
        lags += list(found.linear[1:].transpose(1, 0, 2))
    axes, sizes, _ = np.linalg.svd(
        np.hstack(lags) / (nudge * len(times) ** 0.5), full_matrices=False
    )
    return np.asarray((axes * sizes)[:, sizes >= 1e-8 * sizes[0]])
