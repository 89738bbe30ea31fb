"""The equations of the effects where the first of them are the states of a process in time.

The states' prior has the precision P = B'B. A row of B is one whitened innovation, C(state − A·last
state) with C'C = V⁻¹, so it enters the equations as a row of data does. The process's shape is its
log length scale.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from skmixed.core.typing import Floats, Ints
from skmixed.latent.components.process import Path, Process
from skmixed.latent.covariances import Root
from skmixed.latent.solver import kernels
from skmixed.latent.solver.pattern import Chain
from skmixed.latent.solver.system import Layout, Loadings, System

_STEP = 1e-4  # of central differences in the shape


def chain_of(path: Path, members: Ints) -> Chain:
    """Each node's states, and then those of the node before it, or its own again if it is first."""
    d, nodes = path.process.n_states, np.arange(len(path.nodes.times))
    last = nodes - np.isfinite(path.nodes.gaps())
    links = np.hstack([d * own[:, None] + np.arange(d) for own in (nodes, last)])
    return Chain(d * len(nodes), d * path.nodes.of_row[members], links)


class SerialLayout(NamedTuple):
    plain: Layout  # whose last column is the process's
    process: Process
    gaps: Floats  # the distinct ones, which are few where the times are regular
    kinds: Ints  # each node's among them
    prior: Layout  # of the rows of B, without their values

    @classmethod
    def of(cls, plain: Layout, path: Path) -> "SerialLayout":
        gaps, kinds = np.unique(path.nodes.gaps(), return_inverse=True)
        assert plain.pattern.links is not None
        pattern = replace(
            plain.pattern, effects=plain.pattern.links[0], slots=plain.pattern.links[1]
        )
        cells = np.repeat(np.arange(len(kinds), dtype=np.uint32), path.process.n_states)
        return cls(plain, path.process, gaps, kinds, Layout.of(pattern, cells, np.empty((0, 0))))

    def loadings(self, root: Root, shape: Floats) -> "SerialLoadings":
        return SerialLoadings(self, root, float(shape[0]))

    def factor(self, shape: float) -> Floats:
        """[C, −CA] for each distinct gap, shaped (2d, gaps, d)."""
        transition, innovation = self.process.steps(self.gaps, np.exp(shape))
        d = self.process.n_states
        # Forward substitution with V's Cholesky factor, for all gaps at once.
        root, rows = (
            np.linalg.cholesky(innovation),
            np.empty((2 * d, len(self.gaps), d)),
        )
        rows[:d], rows[d:] = np.eye(d)[:, None], -np.moveaxis(transition, 2, 0)
        for a in range(d):
            for b in range(a):
                rows[..., a] -= root[:, a, b] * rows[..., b]
            rows[..., a] /= root[:, a, a]
        return rows

    def by_row(self, table: Floats) -> Floats:
        return table.take(self.kinds, axis=1).reshape(len(table), -1)


class SerialLoadings(Loadings):
    def __init__(self, serial: SerialLayout, root: Root, shape: float) -> None:
        super().__init__(serial.plain, root)
        self.serial, self.shape, self.states = serial, shape, slice(len(serial.prior.cells))
        self._factor = serial.by_row(serial.factor(shape))  # (2d, states) the entries of B

    @cached_property
    def _slope(self) -> Floats:
        """The derivative of B."""
        upper, lower = (self.serial.factor(self.shape + step) for step in (_STEP, -_STEP))
        return self.serial.by_row((upper - lower) / (2 * _STEP))

    def _times(self, entries: Floats, vectors: Floats) -> Floats:
        out = np.zeros((len(vectors), self.states.stop))
        kernels.add_to_rows(self.serial.prior.places, entries, np.ascontiguousarray(vectors), out)
        return out

    def _transpose_times(self, entries: Floats, columns: Floats) -> Floats:
        out = np.zeros(columns.shape)
        kernels.add_to_effects(self.serial.prior.places, entries, columns, out)
        return out

    def _pivots(self, entries: Floats) -> Floats:
        d = len(entries) // 2
        return np.concatenate([entries[a, a::d] for a in range(d)])

    def whitened(self, vectors: Floats) -> Floats:
        return np.hstack([self._times(self._factor, vectors), vectors[:, self.states.stop :]])

    def prior_times(self, vectors: Floats) -> Floats:
        own = self._transpose_times(self._factor, self._times(self._factor, vectors))
        return np.hstack([own, vectors[:, self.states.stop :]])

    def add_prior(self, store: Floats, diagonal: Ints) -> float:
        prior = self.serial.prior
        kernels.assemble(
            prior.cells, prior.pattern.slots, self._factor, np.ones(len(prior.cells)), store
        )
        store[diagonal[self.states.stop :]] += 1.0
        return 2 * float(np.log(self._pivots(self._factor)).sum())

    def level_products(self, first: Floats, second: Floats) -> Floats:
        total, left = super().level_products(first, second), self._times(self._factor, first)
        right = left if second is first else self._times(self._factor, second)
        total[-1, -1] = np.vdot(left, right) * self.root.inverse[-1, -1] ** 2
        return total

    def shape_products(self, first: Floats, second: Floats) -> Floats:
        products = self._times(self._factor, first) @ self._times(self._slope, second).T
        if second is first:
            return (products + products.T)[None]
        return (products + self._times(self._slope, first) @ self._times(self._factor, second).T)[
            None
        ]

    def shape_variates(self, effects: Floats) -> Floats:
        # P⁻¹P'u = B⁻¹(B'⁻¹·dB'·Bu + dB·u), where B is a lower triangular band.
        d, size = len(self._factor) // 2, self.states.stop
        band = np.zeros((2 * d, size), order="F")
        for a, b in np.ndindex(d, d):
            if b <= a:
                band[a - b, b::d] = self._factor[b, a::d]
            band[d + a - b, b : size - d : d] = self._factor[d + b, d + a :: d]
        pulled = self._transpose_times(self._slope, self._times(self._factor, effects[None]))
        inner = (
            lapack.dtbtrs(band, pulled.T, "L", "T")[0] + self._times(self._slope, effects[None]).T
        )
        states = lapack.dtbtrs(band, inner, "L")[0][:, 0]
        return -(self.matrix[-1] * states.take(self.layout.places[-1]))[None]

    def shape_traces(self, system: System) -> Floats:
        prior, products = self.serial.prior, np.zeros(self._factor.shape)
        kernels.multiply_rows(
            prior.cells, prior.pattern.slots, self._factor, system.inverse, products
        )
        of_prior = np.sum(self._pivots(self._slope) / self._pivots(self._factor))
        return 2 * np.array([np.vdot(products, self._slope) - of_prior])
