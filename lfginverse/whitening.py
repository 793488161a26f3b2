"""Linear maps that turn correlated errors into independent ones of unit variance.

Each works on a stack (rows, batch, n): the same batch of covariances is applied to every row.
"""

import numpy as np
from scipy.linalg import lapack

from lfginverse.forward import Array


class Independent:
    """Errors with the variances (batch, n)."""

    def __init__(self, variance: Array) -> None:
        self._scale = np.sqrt(variance)
        self.log_scales = np.log(self._scale)

    def whiten(self, stack: Array) -> Array:
        return stack / self._scale

    def colour(self, stack: Array) -> Array:
        return stack * self._scale

    def adjoint(self, stack: Array) -> Array:
        """The transpose of `whiten`."""
        return stack / self._scale

    def precisions(self) -> Array:
        """The diagonal of the inverse covariance."""
        return self._scale**-2


class Correlated(Independent):
    """Errors with the covariance  persistent x exp(-|t_i - t_j| / time) + white x [i = j].

    With phi_i = exp(-gap_i / time), the differences e_i - phi_i e_(i-1) have a tridiagonal
    covariance, whose Cholesky factor costs O(n) on any dates. The batch is laid end to end as one
    long system, so LAPACK does all the recursion.

    Args:
        gaps: (n,) time since the value before; infinite where a series starts.
        time, persistent: (batch, 1).
        white: (batch, n).
    """

    def __init__(self, gaps: Array, time: Array, persistent: Array, white: Array) -> None:
        self._phi = phi = np.exp(-gaps / np.maximum(time, 1e-9))
        # Repeated dates would be singular with no white noise at all.
        white = np.maximum(white, 1e-10 * persistent)
        before = np.roll(white, 1, axis=1) * phi
        diagonal = persistent * (1 - phi) * (1 + phi) + white + phi * before
        pivots, below, _ = lapack.dpttrf(np.append(diagonal, 1.0), np.append(-before, 0.0)[1:])
        self._below = np.append(0.0, below[:-1]).reshape(phi.shape)
        super().__init__(pivots[:-1].reshape(phi.shape))

    def whiten(self, stack: Array) -> Array:
        white = _solve(self._below, _multiply(-self._phi, stack))
        white /= self._scale
        return white

    def colour(self, stack: Array) -> Array:
        return _solve(-self._phi, _multiply(self._below, stack * self._scale))

    def adjoint(self, stack: Array) -> Array:
        solved = _solve(self._below, stack / self._scale, transposed=True)
        return solved - np.roll(self._phi * solved, -1, axis=-1)

    def precisions(self) -> Array:
        tridiagonal = _solve(-(self._below**2), self._scale[None] ** -2, transposed=True)[0]
        later: Array = np.roll((self._below + self._phi) ** 2 * tridiagonal, -1, axis=-1)
        return np.asarray(self._scale**-2 + later)


def persist(gaps: Array, time: Array, weights: Array) -> Array:
    """The sums over j of exp(-|t_i - t_j| / time) x weights_j, (batch, n), at linear cost."""
    below = -np.exp(-gaps / np.maximum(time, 1e-9))
    earlier, later = (_solve(below, weights[None].copy(), back)[0] for back in (False, True))
    return np.asarray(earlier + later - weights)


def _multiply(below: Array, stack: Array) -> Array:
    """x_i + below_i x_(i-1)."""
    result = np.empty(stack.shape)
    result[..., 0] = 0.0
    np.multiply(below[:, 1:], stack[..., :-1], out=result[..., 1:])
    result += stack
    return result


def _solve(below: Array, stack: Array, transposed: bool = False) -> Array:
    """Undo `_multiply`, or its transpose, in place."""
    band = np.ones((2, below.size), order="F")
    band[1, :-1] = below.ravel()[1:]
    columns = stack.reshape(len(stack), -1).T
    solved, _ = lapack.dtbtrs(
        band, columns, uplo="L", trans="T" if transposed else "N", diag="U", overwrite_b=True
    )
    return np.asarray(solved.T.reshape(stack.shape))


class Marginal:
    """Unit errors plus standard normal multiples of the rows of `basis` (m, batch, n).

    The covariance is I + B'B. Its symmetric inverse root is used, which does not depend on the
    order or the signs of the rows, so that finite differences through it are smooth.

    With `parts`, the n values are that many stretches of equal length, each with its own multiples.
    """

    def __init__(self, basis: Array, parts: int = 1) -> None:
        self._basis, self._length = basis, basis.shape[2] // parts
        self._rows = rows = self._apart(basis)
        strengths, axes = np.linalg.eigh(rows @ rows.transpose(0, 2, 1))
        root = np.sqrt(1 + np.maximum(strengths, 0.0))
        self._core = (axes / (root * (root + 1))[:, None, :]) @ axes.transpose(0, 2, 1)
        self.log_scale: Array = np.log(root).reshape(basis.shape[1], -1).sum(axis=1)

    def whiten(self, stack: Array) -> Array:
        weights = self._apart(stack) @ self._rows.mT @ self._core
        explained = np.empty(stack.shape)
        np.matmul(weights, self._rows, out=self._apart(explained))
        return np.subtract(stack, explained, out=explained)

    def removed(self) -> Array:
        """Rows V, (m, batch, n), such that the inverse covariance is I - V'V in each part."""
        return self.whiten(self._basis)

    def _apart(self, stack: Array) -> Array:
        """(batch x parts, rows, length)."""
        return stack.reshape(len(stack), -1, self._length).transpose(1, 0, 2)
