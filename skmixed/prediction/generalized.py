"""Predictions of a GLMM: a family's distribution about an uncertain linear predictor.

That predictor is normal, except in the known groups of a model that has `nodes`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np
from scipy.special import ndtr, ndtri

from skmixed.core.rows import Rows, Term
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats, Ints
from skmixed.families import FAMILIES, Family
from skmixed.families.observation import ObservationModel
from skmixed.prediction.conditioning.lattices import given_cells
from skmixed.prediction.conditioning.sites import given_family
from skmixed.prediction.conditioning.update import given_normal
from skmixed.prediction.counts import LinkTable, rate_cdf, response_cdf, response_quantiles
from skmixed.prediction.latent import GroupedPredictor, Predictor, latent_of
from skmixed.prediction.nodes import EffectNodes
from skmixed.prediction.predictive import Draws
from skmixed.prediction.replicates import fresh_replicates

_BLOCK = 2**17  # rows × nodes at a time
_NORMAL_NODES = 25


@saved_as("generalized_predictive")
@dataclass(frozen=True)
class GeneralizedPredictive:
    predictor: Predictor
    family_name: str
    dispersion: float = 1.0  # the Gaussian's residual variance, or 1/shape
    nodes: EffectNodes | None = None  # of the only term of a `GroupedPredictor`
    link_name: str | None = None  # None for the family's own

    @property
    def observation(self) -> ObservationModel:
        return ObservationModel.named(self.family_name, self.link_name)

    @property
    def family(self) -> Family:
        return FAMILIES[self.family_name]

    @property
    def precision(self) -> float:
        return 1 / self.dispersion

    def predict(
        self, rows: Rows, random_effects: bool = True, with_std: bool = False
    ) -> tuple[Floats, Floats | None]:
        latent = latent_of(self.predictor, rows, random_effects, with_std)
        inverse, link, variance = self.observation.link, latent.mean + rows.offset, latent.variance
        mean = inverse.moments(link, latent.integrated)[0]
        std = inverse.moments(link, variance)[1] if with_std else None
        if self.nodes is not None and random_effects:
            for own, term in _known_blocks(rows.term, self.nodes):
                mean[own] = self.nodes.mean(inverse, term, link[own])
                if std is not None:
                    std[own] = self.nodes.std(inverse, term, link[own], variance[own])
        return rows.trials * mean, None if std is None else rows.trials * std

    def link(
        self, rows: Rows, random_effects: bool, with_std: bool
    ) -> tuple[Floats, Floats | None]:
        """At the modes of known levels, which `random_effects_` shows."""
        predictor = self.predictor
        if isinstance(predictor, GroupedPredictor):
            predictor = predictor.at_modes()
        latent = latent_of(predictor, rows, random_effects, with_std)
        return latent.mean + rows.offset, np.sqrt(latent.variance) if with_std else None

    def quantiles(self, rows: Rows, levels: Floats) -> Floats:
        observation, precision = self.observation, self.precision
        if self.family.linear:
            latent = self.predictor.latent(rows)
            std = np.sqrt(latent.variance + self.dispersion)
            return (latent.mean + rows.offset)[:, None] + np.outer(std, ndtri(levels))
        return self._by_table(
            rows,
            levels,
            lambda level, trials, table: response_quantiles(
                observation, precision, level, trials, table
            ),
        )

    def cdf(self, rows: Rows, y: Floats) -> Floats:
        if self.family.linear:
            latent = self.predictor.latent(rows)
            std = np.sqrt(latent.variance + self.dispersion)
            return ndtr((y - (latent.mean + rows.offset)) / std)
        out = np.empty(len(rows))
        for own, table in self._tables(rows):
            out[own] = response_cdf(
                self.observation, self.precision, y[own], rows.trials[own], table
            )
        return out

    def rate_cdf(self, rows: Rows, rates: Floats) -> Floats:
        out = np.empty(len(rows))
        for own, table in self._tables(rows):
            out[own] = rate_cdf(self.observation.link, rates[own], table)
        return out

    def rate_quantiles(self, rows: Rows, levels: Floats) -> Floats:
        links = self._by_table(rows, levels, lambda level, _, table: table.quantile(level))
        return self.observation.link.inverse(links)

    def _by_table(
        self, rows: Rows, levels: Floats, quantile: Callable[[float, Floats, LinkTable], Floats]
    ) -> Floats:
        out = np.empty((len(rows), len(levels)))
        for own, table in self._tables(rows):
            out[own] = np.column_stack(
                [quantile(level, rows.trials[own], table) for level in levels]
            )
        return out

    def _tables(self, rows: Rows) -> Iterator[tuple[Ints, LinkTable]]:
        latent, normal = self.predictor.latent(rows), np.ones(len(rows), dtype=bool)
        link, variance = latent.mean + rows.offset, latent.variance
        if self.nodes is not None:
            for own, term in _known_blocks(rows.term, self.nodes):
                normal[own] = False
                yield own, self.nodes.table(term, link[own], variance[own])
        for own in _blocks(np.flatnonzero(normal), _NORMAL_NODES):
            yield own, LinkTable.normal(link[own], variance[own])

    def draw_parameters(self, n_samples: int, rng: np.random.Generator) -> Draws:
        errors = self.predictor.coefficients.draw_errors(n_samples, rng)
        return Draws(errors, np.zeros(n_samples, dtype=np.intp))

    def sample(self, rows: Rows, parameters: Draws, rng: np.random.Generator) -> Floats:
        return self.draw_responses(rows, self.draw_links(rows, parameters, rng), rng)

    def draw_links(self, rows: Rows, parameters: Draws, rng: np.random.Generator) -> Floats:
        errors, term = parameters.errors, rows.term
        if self.nodes is None:
            return self.predictor.draw(rows, errors, rng) + rows.offset[:, None]
        grouped = cast(GroupedPredictor, self.predictor)
        none = np.broadcast_to(0.0, grouped.effects[0].covariance.shape)
        at_modes = replace(grouped, effects=(replace(grouped.effects[0], covariance=none),))
        eta = at_modes.draw(rows, errors, rng) + rows.offset[:, None]
        known = np.flatnonzero(term.levels < term.n_levels)
        present, places = np.unique(term.levels[known], return_inverse=True)
        drawn = self.nodes.draw(present, errors.shape[1], rng)
        for column in range(term.Z.shape[1]):
            eta[known] += term.Z[known, column, None] * drawn[places, column]
        return eta

    def draw_responses(self, rows: Rows, eta: Floats, rng: np.random.Generator) -> Floats:
        return self.family.draw(
            self.observation.to_own(eta), rows.trials[:, None], rng, self.precision
        )

    def conditioned(self, rows: Rows, y: Floats) -> Self:
        own, observation = cast(GroupedPredictor, self.predictor), self.observation
        if self.family.linear:
            predictor = given_normal(own, rows, y - rows.offset, self.dispersion)
            return replace(self, predictor=predictor)
        if self.nodes is None:
            return replace(self, predictor=given_family(own, rows, y, observation, self.precision))
        predictor, nodes = given_cells(own, self.nodes, rows, y, observation, self.precision)
        return replace(self, predictor=predictor, nodes=nodes)

    def replicates(self, rows: Rows, y: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
        return self.residuals(rows, fresh_replicates(self, rows, y, rng)), rows.term.levels

    def residuals(self, rows: Rows, y: Floats) -> Floats:
        """Of each column of y from the coefficients alone, on the link scale."""
        fixed, _ = self.link(rows, random_effects=False, with_std=False)
        observed = self.family.empirical_link(y, rows.trials[:, None])
        return self.observation.from_own(observed) - fixed[:, None]


@dataclass(frozen=True)
class Rates:
    """The distribution of a model's rate itself, without the scatter of an observation."""

    model: GeneralizedPredictive

    def quantiles(self, rows: Rows, levels: Floats) -> Floats:
        return self.model.rate_quantiles(rows, levels)

    def cdf(self, rows: Rows, y: Floats) -> Floats:
        return self.model.rate_cdf(rows, y)

    def draw_parameters(self, n_samples: int, rng: np.random.Generator) -> Draws:
        return self.model.draw_parameters(n_samples, rng)

    def sample(self, rows: Rows, parameters: Draws, rng: np.random.Generator) -> Floats:
        return self.model.observation.link.inverse(self.model.draw_links(rows, parameters, rng))


def _blocks(indices: Ints, width: int) -> list[Ints]:
    size = max(_BLOCK // width, 1)
    return [indices[start : start + size] for start in range(0, len(indices), size)]


def _known_blocks(term: Term, nodes: EffectNodes) -> Iterator[tuple[Ints, Term]]:
    """The rows in known groups, some at a time, with their part of the term."""
    for own in _blocks(np.flatnonzero(term.levels < term.n_levels), nodes.weights.shape[1]):
        yield own, replace(term, Z=term.Z[own], levels=term.levels[own])
