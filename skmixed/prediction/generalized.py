"""Predictions of a GLMM: a family's distribution about an uncertain linear predictor.

That predictor is normal, except in the known groups of a model that has `nodes`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np
from scipy.special import expit, ndtr, ndtri

from skmixed.core.rows import Rows, Term, side_values
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats, Ints
from skmixed.families import Family
from skmixed.families.links import Link
from skmixed.families.observation import ObservationModel
from skmixed.families.ordinal import Ordinal
from skmixed.prediction.conditioning.lattices import given_cells
from skmixed.prediction.conditioning.sites import given_family
from skmixed.prediction.conditioning.update import given_normal
from skmixed.prediction.counts import LinkTable, rate_cdf, response_cdf, response_quantiles
from skmixed.prediction.latent import GroupedPredictor, Latent, Predictor, latent_of
from skmixed.prediction.nodes import EffectNodes
from skmixed.prediction.predictive import Draws
from skmixed.prediction.replicates import fresh_replicates
from skmixed.prediction.zeros import ExtraZeros

_BLOCK = 2**17  # rows × nodes at a time
_NORMAL_NODES = 25
_LARGEST_LOG = 150.0  # of a row's dispersion
# Of the variance that the chance of an extra zero adds to η. Where that chance runs to 1, its logit
# has no finite error, though the rate is surely near 0.
_MOST_DOUBT = 4.0


@saved_as("generalized_predictive")
@dataclass(frozen=True)
class GeneralizedPredictive:
    predictor: Predictor
    family_name: str
    dispersion: float = 1.0  # the Gaussian's residual variance, or 1/shape
    nodes: EffectNodes | None = None  # of the only term of a `GroupedPredictor`
    link_name: str | None = None  # None for the family's own
    extras: tuple[float, ...] = ()  # see `Family`
    classes: tuple[float, ...] = ()
    # Of the side formulas. The first replaces `dispersion`.
    dispersion_coefficients: Floats | None = None
    zeros: ExtraZeros | None = None

    @property
    def observation(self) -> ObservationModel:
        """With the parameters that all rows share."""
        named = ObservationModel.named(self.family_name, self.link_name)
        family = replace(named.family, extras=self.extras, classes=self.classes)
        zero = None if self.zeros is None else 0.0
        return replace(named, family=family, precision=1 / self.dispersion, zero=zero)

    def observation_at(self, rows: Rows) -> ObservationModel:
        """Rows that were read for a rate have no dispersion, and need none."""
        model = self.observation
        if self.dispersion_coefficients is not None and rows.dispersion is not None:
            logs = side_values(rows.dispersion, self.dispersion_coefficients)
            model = replace(model, precision=np.exp(-np.clip(logs, -_LARGEST_LOG, _LARGEST_LOG)))
        if self.zeros is not None:
            model = replace(model, zero=self.zeros.logits(cast(Floats, rows.zero)))
        return model

    @property
    def family(self) -> Family:
        return self.observation.family

    def predict(
        self, rows: Rows, random_effects: bool = True, with_std: bool = False
    ) -> tuple[Floats, Floats | None]:
        observation = self.observation_at(rows)
        latent = (
            self._of_rates(rows, random_effects)
            if with_std
            else latent_of(self.predictor, rows, random_effects, False)
        )
        mean, std = self._moments(observation.link, rows, latent, random_effects, with_std)
        scale = rows.trials * (1 - observation.zero_chance)
        return scale * mean, None if std is None else scale * std

    def chances(self, rows: Rows) -> Floats:
        """Of each class of an ordinal y, averaged over the effects as a mean is."""
        latent, family = self.predictor.latent(rows, False), cast(Ordinal, self.family)
        above = [self._moments(link, rows, latent, True, False)[0] for link in family.passing()]
        return np.maximum(-np.diff(np.column_stack(above), prepend=1.0, append=0.0), 0.0)

    def _moments(
        self, inverse: Link, rows: Rows, latent: Latent, random_effects: bool, with_std: bool
    ) -> tuple[Floats, Floats | None]:
        link, variance = latent.mean + rows.offset, latent.variance
        mean = inverse.moments(link, latent.integrated)[0]
        std = inverse.moments(link, variance)[1] if with_std else None
        if self.nodes is not None and random_effects:
            for own, term in _known_blocks(rows.term, self.nodes):
                mean[own] = self.nodes.mean(inverse, term, link[own])
                if std is not None:
                    std[own] = self.nodes.std(inverse, term, link[own], variance[own])
        return mean, std

    def _of_rates(self, rows: Rows, random_effects: bool = True) -> Latent:
        """Its variance also stands for the doubt about the chance of an extra zero."""
        latent = latent_of(self.predictor, rows, random_effects, True)
        if self.zeros is None:
            return latent
        given = cast(Floats, rows.zero), self.observation.link, latent.mean + rows.offset
        columns, own = self.zeros.as_error_of_link(*given)
        whole = latent_of(self.predictor, replace(rows, X=rows.X + columns), random_effects, True)
        most = np.inf if self.observation.in_units else latent.variance + _MOST_DOUBT
        return replace(latent, variance=np.minimum(whole.variance + own, most))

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
        observation, latent = self.observation_at(rows), self.predictor.latent(rows)
        if observation.linear:
            std = np.sqrt(latent.variance + 1 / observation.precision)
            return (latent.mean + rows.offset)[:, None] + np.outer(std, ndtri(levels))
        out = np.empty((len(rows), len(levels)))
        for own, table in self._tables(rows, latent):
            for place, level in enumerate(levels):
                out[own, place] = response_quantiles(
                    observation.take(own), level, rows.trials[own], table
                )
        return out

    def cdf(self, rows: Rows, y: Floats) -> Floats:
        observation, latent = self.observation_at(rows), self.predictor.latent(rows)
        if observation.linear:
            std = np.sqrt(latent.variance + 1 / observation.precision)
            return ndtr((y - (latent.mean + rows.offset)) / std)
        out = np.empty(len(rows))
        for own, table in self._tables(rows, latent):
            out[own] = response_cdf(observation.take(own), y[own], rows.trials[own], table)
        return out

    def rate_cdf(self, rows: Rows, rates: Floats) -> Floats:
        observation, out = self.observation_at(rows), np.empty(len(rows))
        rates = rates / np.maximum(1 - observation.zero_chance, 1e-100)
        for own, table in self._tables(rows, self._of_rates(rows)):
            out[own] = rate_cdf(observation.link, rates[own], table)
        return out

    def rate_quantiles(self, rows: Rows, levels: Floats) -> Floats:
        observation, links = self.observation_at(rows), np.empty((len(levels), len(rows)))
        for own, table in self._tables(rows, self._of_rates(rows)):
            links[:, own] = [table.quantile(level) for level in levels]
        return np.ascontiguousarray(
            (observation.link.inverse(links) * (1 - observation.zero_chance)).T
        )

    def _tables(self, rows: Rows, latent: Latent) -> Iterator[tuple[Ints, LinkTable]]:
        link, variance = latent.mean + rows.offset, latent.variance
        normal = np.ones(len(rows), dtype=bool)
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
        return self.observation_at(rows).take(np.s_[:, None]).draw(eta, rows.trials[:, None], rng)

    def draw_rates(self, rows: Rows, parameters: Draws, rng: np.random.Generator) -> Floats:
        rates = self.observation.link.inverse(self.draw_links(rows, parameters, rng))
        if self.zeros is None:
            return rates
        return rates * expit(
            -self.zeros.draw_logits(cast(Floats, rows.zero), parameters.errors, rng)
        )

    def conditioned(self, rows: Rows, y: Floats) -> Self:
        own, observation = cast(GroupedPredictor, self.predictor), self.observation_at(rows)
        if self.classes and len(unseen := np.setdiff1d(y, self.classes)):
            raise ValueError(
                f"y has {len(unseen)} class(es) that no training row had, so the model gives them "
                "no chance. Merge them with a neighbour, or fit again with these rows."
            )
        if observation.linear:
            predictor = given_normal(own, rows, y - rows.offset, 1 / observation.precision)
            return replace(self, predictor=predictor)
        if self.nodes is None:
            return replace(self, predictor=given_family(own, rows, y, observation))
        predictor, nodes = given_cells(own, self.nodes, rows, y, observation)
        return replace(self, predictor=predictor, nodes=nodes)

    def replicates(self, rows: Rows, y: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
        return self.residuals(rows, fresh_replicates(self, rows, y, rng)), rows.term.levels

    def residuals(self, rows: Rows, y: Floats) -> Floats:
        """Of each column of y from the coefficients alone, on the link scale."""
        fixed, _ = self.link(rows, random_effects=False, with_std=False)
        return self.observation.empirical_link(y, rows.trials[:, None]) - fixed[:, None]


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
        return self.model.draw_rates(rows, parameters, rng)


def _blocks(indices: Ints, width: int) -> list[Ints]:
    size = max(_BLOCK // width, 1)
    return [indices[start : start + size] for start in range(0, len(indices), size)]


def _known_blocks(term: Term, nodes: EffectNodes) -> Iterator[tuple[Ints, Term]]:
    """The rows in known groups, some at a time, with their part of the term."""
    for own in _blocks(np.flatnonzero(term.levels < term.n_levels), nodes.weights.shape[1]):
        yield own, replace(term, Z=term.Z[own], levels=term.levels[own])
