"""The normal posterior of the standard variables that the added rows involve."""

from collections.abc import Sequence
from functools import reduce
from operator import matmul

import numpy as np
from scipy.sparse import csr_array, diags_array

from skmixed.core.rows import Term
from skmixed.core.typing import Flags, Floats, Ints
from skmixed.latent.solver.krylov import Krylov
from skmixed.prediction.conditioning.by_level import positions
from skmixed.prediction.conditioning.loadings import Loadings, Variables
from skmixed.prediction.conditioning.roots import inverse_root

# Variables in one block, whose inverse then takes seconds. Past that the covariances are only
# close, and iteration finds the means. Where those are all that is wanted, it starts sooner.
_MOST_DENSE, _MOST_DENSE_FOR_MEANS, _TOLERANCE = 4000, 1000, 1e-12
_BLOCK = 2**21  # loadings at a time


def diagonal(values: Floats | Flags) -> csr_array:
    return diags_array(np.asarray(values, float), shape=(len(values),) * 2, format="csr")


def _inverse_factors(precision: csr_array, first: Flags, most: int) -> tuple[list[csr_array], bool]:
    """Their product is a root of the covariance; and whether it is exact. The `first` variables
    fall into small blocks, and are eliminated first, which leaves a Schur complement."""
    if first.all():
        root, exact = inverse_root(precision, most) if len(first) else (precision, True)
        return [root], exact
    fine, rest = diagonal(first), diagonal(~first)
    root, exact = inverse_root(fine @ precision @ fine + rest, _MOST_DENSE)
    cross = fine @ root.T @ precision @ rest
    last, also = inverse_root(rest @ precision @ rest - cross.T @ cross + fine, most)
    return [root - root @ cross, last], exact and also


class Posterior:
    """It also stands in for a `Coupling`. Variables that no added row involves keep their prior."""

    def __init__(
        self,
        variables: Variables,
        involved: Ints,
        information: csr_array,
        first: Flags,
        means_only: bool,
    ) -> None:
        self._variables, self._involved = variables, involved
        precision = information + diagonal(np.ones(len(first)))
        most = _MOST_DENSE_FOR_MEANS if means_only else _MOST_DENSE
        self._factors, exact = _inverse_factors(precision, first, most)
        self._precision = None if exact else precision

    def solve(self, columns: Floats) -> Floats:
        """The covariance times these."""
        white = self._transposed_root_times(columns)
        if (precision := self._precision) is not None:

            def times_rest(x: Floats) -> Floats:
                return self._transposed_root_times(precision @ self._root_times(x)) - x

            white = Krylov(times_rest, white, _TOLERANCE).solution
        return self._root_times(white)

    def _root_times(self, columns: Floats) -> Floats:
        for factor in reversed(self._factors):
            columns = factor @ columns
        return columns

    def _transposed_root_times(self, columns: Floats) -> Floats:
        for factor in self._factors:
            columns = factor.T @ columns
        return columns

    def split(self, loadings: Loadings) -> tuple[csr_array, Loadings]:
        """Into loadings on the involved variables, and those on the others."""
        places, involved = positions(self._involved, loadings.variables)
        inside, shape = (
            loadings.matrix[:, involved],
            (loadings.matrix.shape[0], len(self._involved)),
        )
        inside = csr_array((inside.data, places[involved][inside.indices], inside.indptr), shape)
        others = (part[..., ~involved] for part in loadings[1:])
        return inside, Loadings(loadings.matrix[:, ~involved], *others)

    def covariances(self, inside: csr_array, q: int = 1) -> Floats:
        """Within each run of q rows, (n / q, q, q), through the involved variables alone."""
        width = max(np.diff(self._factors[-1].indptr).max(initial=0), 1)
        parts, step = list[Floats]([np.empty((0, q, q))]), q * max(_BLOCK // width, 1)
        for start in range(0, inside.shape[0], step):
            roots = reduce(matmul, self._factors, inside[start : start + step])
            parts.append(_inner_products(roots, np.ones(roots.shape[1]), q))
        return np.concatenate(parts)

    def whole_covariances(self, loadings: Loadings, q: int = 1) -> Floats:
        inside, others = self.split(loadings)
        return self.covariances(inside, q) + _inner_products(others.matrix, others.signs, q)

    def variances(self, terms: Sequence[Term]) -> Floats:
        """Of the sum of each row's known effects."""
        loadings = self._variables.loadings(dict(enumerate(terms)))
        return np.maximum(self.whole_covariances(loadings)[:, 0, 0], 0.0)

    def draw(self, terms: Sequence[Term], n_samples: int, rng: np.random.Generator) -> Floats:
        """Joint draws of the errors in those sums, (n, S)."""
        inside, others = self.split(self._variables.loadings(dict(enumerate(terms))))
        positive = others.matrix[:, others.signs > 0]
        errors = _draw([inside, *self._factors], n_samples, rng) + _draw([positive], n_samples, rng)
        if (others.signs > 0).all():
            return errors
        # A negative pivot cannot be drawn. Scaling a row gives it its variance all the same.
        drawn = self.covariances(inside)[:, 0, 0] + (positive * positive).sum(axis=1)
        return errors * np.sqrt(self.variances(terms) / np.maximum(drawn, 1e-300))[:, None]


def _inner_products(rows: csr_array, weights: Floats, q: int) -> Floats:
    parts, out = [rows[a::q] for a in range(q)], np.empty((rows.shape[0] // q, q, q))
    for a, b in zip(*np.tril_indices(q), strict=True):
        out[:, a, b] = out[:, b, a] = (parts[a] * parts[b]) @ weights
    return out


def _draw(factors: list[csr_array], n_samples: int, rng: np.random.Generator) -> Floats:
    """Their product times standard normals, of which only those that it reaches are drawn."""
    first, *rest = factors
    used = np.unique(first.indices)
    if not rest:
        return first[:, used] @ rng.standard_normal((len(used), n_samples))
    return first[:, used] @ _draw([rest[0][used], *rest[1:]], n_samples, rng)
