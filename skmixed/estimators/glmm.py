"""What the two generalised linear mixed models share."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit

from skmixed._arguments import check_option
from skmixed._messages import listed, warn
from skmixed._typing import Column, Floats, Ints
from skmixed.design.counts import check_counts, check_offset, check_training_counts
from skmixed.design.records import Design, Roles, Rows
from skmixed.estimators.predictive import PredictiveModel
from skmixed.likelihood.families import (
    BINOMIAL,
    FAMILIES,
    GAUSSIAN,
    Cells,
    deviances,
    make_cells,
    terms,
)
from skmixed.likelihood.pooled import PooledFit, fit_pooled, null_link
from skmixed.prediction.counts import count_quantiles, draw_counts, rate_moments
from skmixed.prediction.latent import Latent


class GeneralizedModel(PredictiveModel):
    """A normal linear predictor, under a Poisson, binomial or Gaussian response."""

    _families: ClassVar[tuple[str, ...]]

    family: str
    offset_col: Column | None
    trials_col: Column | None

    def predict(
        self,
        X: Any,
        groups: Any = None,
        *,
        kind: str = "mean",
        random_effects: bool = True,
        return_std: bool = False,
    ) -> Any:
        """Predict, by default on the scale of y.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The same columns as at `fit`.
        groups : array-like of shape (n_rows,), optional
            Group labels, if they were passed to `fit` this way.
        kind : {"mean", "rate", "link"}, default="mean"
            The expected response; that for one trial and an offset of zero, for which those
            columns may be absent; or the linear predictor, offset included.
        random_effects : bool, default=True
            If True, a known group gets its effect, and the effect of a new group or of a
            place is integrated out. If False, all effects are zero.
        return_std : bool, default=False
            Also return the standard deviation of the estimate. It covers the coefficients and
            the effect, but not the scatter of a new observation.

        Returns
        -------
        ndarray of shape (n_rows,), or two of them
        """
        check_option("kind", kind, ("mean", "rate", "link"))
        rows = self._read(X, groups, random_effects, exposure=kind != "rate")
        if kind == "rate":
            rows = replace(rows, offset=np.zeros(len(rows)), trials=np.ones(len(rows)))
        latent = self._latent(rows, random_effects, with_variance=return_std)
        if kind == "link":
            link = latent.mean + rows.offset
            return (link, np.sqrt(latent.variance)) if return_std else link
        mean = self._expected(rows, latent)
        if not return_std:
            return mean
        _, std = rate_moments(self._family, latent.mean + rows.offset, latent.variance)
        return mean, rows.trials * std

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.family != "gaussian"
        return tags

    @property
    def _family(self) -> int:
        return FAMILIES[self._family_name_]

    @abstractmethod
    def _draw_latent(self, rows: Rows, n_samples: int, rng: np.random.Generator) -> Floats: ...

    def _check_arguments(self) -> None:
        super()._check_arguments()
        check_option("family", self.family, self._families)
        if self.trials_col is not None and self.family != "binomial":
            raise ValueError(
                f"trials_col needs family='binomial', not {self.family!r}. For the exposure of "
                "counts, name its logarithm in offset_col."
            )

    def _exposure_roles(self) -> Roles:
        return Roles(offset=self.offset_col, trials=self.trials_col)

    def _read(self, X: Any, groups: Any, effects: bool = True, exposure: bool = True) -> Rows:
        rows = super()._read(X, groups, effects, exposure)
        if exposure:
            check_offset(self._family, rows.offset, self._schema_.roles.offset)
        return rows

    def _make_cells(self, design: Design, groups: Ints) -> tuple[Cells, PooledFit]:
        self._family_name_ = self.family
        rows, y, family = design.rows, design.y, self._family
        check_counts(family, y, rows.trials, self.trials_col)
        check_training_counts(family, y, rows.trials)
        check_offset(family, rows.offset, self.offset_col)
        cells = make_cells(family, rows.X, rows.Z, rows.offset, y, rows.trials, groups)
        pooled = fit_pooled(cells)
        if pooled.runaway is not None:
            to_user = design.schema.basis.to_user[1:]
            sizes = np.abs(to_user @ pooled.runaway) / (np.linalg.norm(to_user, axis=1) + 1e-300)
            culprits = self.coef_names_[sizes > 0.2 * sizes.max(initial=0)].tolist()
            warn(
                f"Separation: {listed(culprits)} predict(s) y perfectly for some rows, so the "
                "coefficient is not estimable, and its value and error mean little. Drop the "
                "feature, or merge its levels."
            )
        return cells, pooled

    def _expected(self, rows: Rows, latent: Latent) -> Floats:
        rate, _ = rate_moments(self._family, latent.mean + rows.offset, latent.integrated)
        return rows.trials * rate

    def _quantiles(self, rows: Rows, levels: Floats) -> Floats:
        latent = self._latent(rows)
        given = rows.trials, latent.mean + rows.offset, np.sqrt(latent.variance)
        return np.column_stack([count_quantiles(self._family, level, *given) for level in levels])

    def _sample(self, rows: Rows, n_samples: int, rng: np.random.Generator) -> Floats:
        eta = self._draw_latent(rows, n_samples, rng) + rows.offset[:, None]
        return draw_counts(self._family, eta, rows.trials[:, None], rng)

    def _residuals(self, rows: Rows, y: Floats) -> Floats:
        if self._family != GAUSSIAN:  # the empirical link, which half a count keeps finite
            failures = rows.trials[:, None] - y + 0.5 if self._family == BINOMIAL else 1.0
            y = np.log((y + 0.5) / failures)
        return super()._residuals(rows, y)

    def _score(self, rows: Rows, y: Floats, weights: Floats | None) -> float:
        check_counts(self._family, y, rows.trials, self._schema_.roles.trials)
        weights = np.ones(len(y)) if weights is None else weights
        model = self._expected(rows, self._latent(rows, with_variance=False))
        null = _constant_rate_mean(self._family, rows, y, weights)
        lost, whole = (weights @ deviances(self._family, y, rows.trials, m) for m in (model, null))
        return float(1 - lost / whole if whole > 0 else lost == 0)


def _constant_rate_mean(family: int, rows: Rows, y: Floats, weights: Floats) -> Floats:
    """The best model with no feature. It keeps the offset and the trials, which earn no credit."""
    if family == GAUSSIAN:
        return rows.offset + np.average(y - rows.offset, weights=weights)
    y, trials = weights * y, weights * rows.trials
    if not y.any() or (family == BINOMIAL and (y == trials).all()):
        return rows.trials * y.any()
    eta = rows.offset + null_link(family, y, trials, rows.offset)
    for _ in range(100):
        _, score, information = terms(family, y, np.array(trials), eta).sum(axis=1)
        if abs(score) <= 1e-10 * information:
            break
        eta += np.clip(score / information, -1, 1)
    return rows.trials * (expit(eta) if family == BINOMIAL else np.exp(eta))
