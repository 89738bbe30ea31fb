"""A spatial solution in the user's units: the coefficients, the groups' effects and the summary."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from skmixed.compiled.linalg import covariance_root
from skmixed.core.typing import Flags, Floats
from skmixed.design.records import Design
from skmixed.latent.maximum import Penalized
from skmixed.methods.observed import extra_names
from skmixed.methods.spatial.dispersion import Observed
from skmixed.methods.spatial.effects import Effects
from skmixed.methods.spatial.problem import FittedEffects, Parts, Uncertainty
from skmixed.methods.variances import variance_estimates
from skmixed.prediction.latent import Coefficients, GroupEffects
from skmixed.results.hypotheses import satterthwaite
from skmixed.results.records import LINEAR, LOG, ROOT, Estimates, PenalizedTerm
from skmixed.results.smooths import penalized_terms

# Bounds on Satterthwaite's degrees of freedom. The errors are already averaged over the covariance
# parameters, so a t with fewer would count their uncertainty twice. The upper is as good as normal.
_LEAST_FREEDOM, _MOST_FREEDOM = 10, 2e9


class _Row(NamedTuple):
    name: str
    value: float
    slope: float  # in its parameter; for the family's, in that of the model's `moving` ones
    power: float


@dataclass(frozen=True)
class Solved:
    """A fit's θ holds the penalised coefficients after the free ones, as `MixedGLM`'s does."""

    design: Design
    parameters: Floats
    parts: Parts
    stuck: Flags
    observed: Observed
    effects: Effects | None
    fitted: FittedEffects | None
    origin: Floats  # with `scale`, as in `Posed`
    scale: float
    length_unit: float
    chosen_nu: float | None  # None if it was given

    @property
    def n_penalized(self) -> int:
        return sum(self.effects.widths) if self.effects else 0

    @property
    def dispersion(self) -> float:
        return float(self.scale**2 / self.observed.model.precision)

    def coefficients(self, covariance: Floats) -> Coefficients:
        """From the covariance of the free ones."""
        mean = self.origin + self.scale * self.parameters[: len(self.origin)]
        covariance = self._with_penalized(covariance)
        if self.fitted is not None:
            own, k = slice(self.n_penalized), len(mean)
            mean = np.r_[mean, self.scale * self.fitted.posterior.mean[own]]
            covariance[k:, k:] += self.scale**2 * self.fitted.posterior.covariance[own, own]
        return Coefficients(mean, covariance)

    def _with_penalized(self, covariances: Floats) -> Floats:
        follows = np.eye(len(self.origin))
        if self.fitted is not None:
            follows = np.vstack([follows, self.fitted.tilt[: self.n_penalized]])
        return self.scale**2 * follows @ covariances @ follows.T

    def _populations(self) -> tuple[list[Floats], Floats, Floats]:
        """Each term's covariance, each smooth's variance, and the slopes of Σ's entries."""
        assert self.effects is not None
        root, derivatives = self.effects.factors(self.parameters[self.parts.effects])
        covariances, matrix = self.effects.covariances, self.scale**2 * root @ root.T
        slopes = self.scale**2 * np.array([covariances.entries(one) for one in derivatives]).T
        return covariances.by_term(matrix), matrix.diagonal()[covariances.term_ends[-1] :], slopes

    def group_effects(self) -> tuple[tuple[GroupEffects, ...], Floats | None]:
        """Each term's, and the covariance of them all, given θ."""
        if self.effects is None or self.fitted is None or not self.effects.shapes:
            return (), None
        (mean, C, *_), tilt, s = self.fitted.posterior, self.fitted.tilt, self.n_penalized
        on_smooths = np.linalg.solve(C[:s, :s], C[:s, s:]).T
        tilt = np.hstack([tilt[s:] - on_smooths @ tilt[:s], on_smooths])
        mean, joint = self.scale * mean[s:], self.scale**2 * (C[s:, s:] - on_smooths @ C[:s, s:])
        found, start = [], 0
        for (n, q), population in zip(self.effects.shapes, self._populations()[0], strict=True):
            own = np.arange(start, start := start + n * q).reshape(n, q)
            within = joint[own[:, :, None], own[:, None, :]]
            found.append(GroupEffects(mean[own], tilt[own], within, population))
        return tuple(found), joint

    def _rows(self) -> list[_Row]:
        """Of the field's parameters and the family's, in their order."""
        (variance, log_range, *nugget), unit = self.parameters[self.parts.field], self.scale**2
        length, family = float(np.exp(log_range)) * self.length_unit, self.observed.model.family
        rows = [_Row("spatial_variance", unit * variance, unit, LOG)]
        rows += [_Row("length_scale", length, length, LOG)]
        rows += [_Row("nugget", unit * value, unit, ROOT) for value in nugget]
        if len(self.observed.chain):
            value = float(family.reported(self.dispersion))
            rows += [_Row(family.precision_name, value, value, LOG)]
            if family.linear:  # on its boundary, only the floor is left
                value *= not self.stuck[self.parts.family.start]
                rows[-1] = rows[-1]._replace(value=value, power=ROOT)
            extras = extra_names(self.design.schema, family), family.extras
            rows += [_Row(*extra, 1.0, LINEAR) for extra in zip(*extras, strict=True)]
        return rows

    def estimates(self, uncertainty: Uncertainty | None) -> tuple[Coefficients, Estimates]:
        """Without the `uncertainty`, the errors are NaN."""
        size, k, schema = len(self.parameters), len(self.origin), self.design.schema
        known = uncertainty is not None
        covariance, _, freedom, changes = uncertainty or Uncertainty(np.zeros((size, size)), size)
        coefficients, to_user = self.coefficients(covariance[:k, :k]), schema.basis.to_user
        names, values, slopes, powers = zip(*self._rows(), strict=True)
        own = slice(k, self.parts.family.stop)
        chain = block_diag(np.eye(self.parts.field.stop - k), self.observed.chain) * slopes
        errors = np.sqrt(np.abs(np.diag(chain.T @ covariance[own, own] @ chain)))
        fixed = ["intercept", *schema.coef_names], to_user @ coefficients.mean
        parts = [
            Estimates(
                *fixed, np.sqrt(coefficients.variance_of(to_user)), np.full(len(to_user), LINEAR)
            ),
            Estimates(
                list(names),
                np.array(values),
                np.where(self.stuck[own], np.nan, errors),
                np.array(powers),
            ),
        ]
        if self.effects is not None:
            parts.append(self._variances(covariance[self.parts.effects, self.parts.effects]))
        if self.chosen_nu is not None:  # among a few, so that it has no error
            parts.append(Estimates(["nu"], *np.array([[self.chosen_nu], [np.nan], [LINEAR]])))
        columns = zip(*((p.values, p.std_errors, p.powers) for p in parts), strict=True)
        every, errors, scales = map(np.concatenate, columns)
        labels, degrees = (
            [name for p in parts for name in p.names],
            np.full(len(every), freedom + 0.0),
        )
        if not known:
            unknown = Coefficients(coefficients.mean, np.nan * coefficients.covariance)
            return unknown, Estimates(labels, every, np.nan * errors, scales)
        if changes is not None:
            changes = self._with_penalized(changes)
            found = satterthwaite(to_user, coefficients.covariance, changes)
            degrees[: len(to_user)] = np.clip(found, _LEAST_FREEDOM, _MOST_FREEDOM)
        penalized = self._penalized(coefficients) if self.n_penalized else ()
        estimates = Estimates(labels, every, errors, scales, degrees, changes, penalized)
        return coefficients, replace(estimates, least_freedom=_LEAST_FREEDOM)

    def _variances(self, covariance: Floats) -> Estimates:
        (populations, smooths, slopes), design = self._populations(), self.design
        names = [block.variance_name for block in design.schema.basis.penalties]
        stuck = self.stuck[self.parts.effects][len(slopes) - len(smooths) :]
        others = dict(zip(names, np.where(stuck, 0.0, smooths), strict=True))
        return variance_estimates(design, populations, others, slopes @ covariance_root(covariance))

    def _penalized(self, coefficients: Coefficients) -> tuple[PenalizedTerm, ...]:
        assert self.effects is not None
        variances, k = self._populations()[1], len(coefficients.mean)
        prior = np.r_[np.zeros(len(self.origin)), np.repeat(1 / variances, self.effects.widths)]
        penalized = Penalized.of(variances, coefficients.covariance * prior)
        return penalized_terms(self.design, coefficients, np.empty((0, k, k)), penalized)
