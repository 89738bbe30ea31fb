"""What every estimator shares: fitting, reading input, routing, scoring and the summary."""

from abc import ABCMeta, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from skmixed._arguments import check_flag, check_fraction, check_n_jobs, seed_sequence
from skmixed._messages import listed, warn
from skmixed._typing import Column, Floats, Seed
from skmixed.design.labels import sort_order
from skmixed.design.reading import read_design, read_response, read_rows
from skmixed.design.records import Design, Roles, Rows
from skmixed.estimators.records import Estimates, Likelihood
from skmixed.estimators.wrapper import RoutesGroups
from skmixed.prediction.latent import Coefficients, GroupEffects, Latent, grouped_latent


@contextmanager
def all_or_nothing(estimator: BaseEstimator) -> Iterator[None]:
    """Clear the last fit, and bring it back if this one fails or is interrupted."""
    attributes = vars(estimator)
    before = dict(attributes)
    for name in before:
        if name.endswith("_"):
            del attributes[name]
    try:
        yield
    except BaseException:
        attributes.clear()
        attributes.update(before)
        raise


@contextmanager
def refusing_overflow() -> Iterator[None]:
    """Arithmetic that breaks down ends in an error, never in a number."""
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            yield
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise ValueError(
            "The computation overflowed, because these data do not determine the model. Check y "
            "and the features for extreme outliers, use fewer features or more rows, and leave "
            "any prior at 'auto'."
        ) from error


class MixedModel(RegressorMixin, RoutesGroups, metaclass=ABCMeta):
    """Base of the estimators. Subclasses supply `_fit`, and store its results through `_set_*`."""

    group_col: Column | None
    fit_intercept: bool
    n_jobs: int | None
    verbose: bool | int
    random_state: Seed

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : DataFrame, array or list of shape (n_rows, n_columns)
            The role columns and the features.
        y : array-like of shape (n_rows,)
            The response.
        groups : array-like of shape (n_rows,), optional
            Group labels, in place of `group_col`.
        """
        with all_or_nothing(self):
            self._check_arguments()
            self._check_groups(groups)
            seed = seed_sequence(self.random_state)
            design = read_design(self, X, y, groups, self._roles())
            self._schema_ = design.schema
            self.coef_names_ = np.array(design.schema.coef_names, dtype=object)
            self._check_structure(design)
            with refusing_overflow():
                self._fit(design, seed)
        return self

    def score(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> float:
        """How much of the loss of the best constant the predictions remove; 1 is best.

        This is R² for a mean, D² of the pinball loss for a quantile, and D² of the deviance
        for a GLMM.
        """
        rows = self._read(X, self._scoring_groups(groups))
        weights = None if sample_weight is None else np.asarray(sample_weight, dtype=float)
        return float(self._score(rows, read_response(y, len(rows)), weights))

    def summary(self, coverage: float = 0.95) -> pd.DataFrame:
        """A row for each parameter, with `estimate`, `std_error`, `lower` and `upper`.

        Samplers add `ess_bulk`, `ess_tail` and `r_hat`. What cannot be estimated, such as the
        error of a collinear feature's coefficient, is NaN.
        """
        check_is_fitted(self)
        check_fraction("coverage", coverage)
        estimates = self._estimates_
        lower, upper = self._bounds(coverage)
        columns = {"std_error": estimates.std_errors, "lower": lower, "upper": upper}
        table = pd.DataFrame({"estimate": estimates.values, **columns}, index=estimates.names)
        if table.index.has_duplicates:
            warn(
                f"The feature(s) {listed(table.index[table.index.duplicated()])} share a name with "
                "a parameter, so two rows bear it. Rename the column to tell them apart."
            )
        table.iloc[np.flatnonzero(self._schema_.basis.aliased), 1:] = np.nan
        return table

    @abstractmethod
    def _fit(self, design: Design, seed: np.random.SeedSequence) -> None: ...

    def _check_arguments(self) -> None:
        check_flag("fit_intercept", self.fit_intercept)
        check_n_jobs(self.n_jobs)

    def _roles(self) -> Roles:
        return Roles(group=self.group_col)

    def _takes_groups(self) -> bool:
        return self.group_col is None

    def _check_groups(self, groups: Any) -> None:
        if groups is not None and self.group_col is not None:
            raise ValueError("group_col is set and groups= was passed as well. Use one of the two.")

    def _check_structure(self, design: Design) -> None:
        if design.rows.n_groups == 0:
            warn(
                "No groups were given, so the model has no random effect. Name their column in "
                "group_col, or pass groups= to fit."
            )
        elif design.rows.n_groups == 1:
            warn(
                "There is only one group, so the group variance is not identified. Check that "
                "the right column holds the groups."
            )

    def _set_coef(self, theta: Floats) -> None:
        values = self._schema_.basis.to_user @ theta
        self.intercept_, self.coef_ = float(values[0]), values[1:]

    def _set_coefficients(self, coefficients: Coefficients) -> None:
        self._coefficients_ = coefficients
        self._set_coef(coefficients.mean)

    def _set_effects(self, effects: GroupEffects) -> None:
        self._effects_ = effects
        schema = self._schema_
        order = sort_order(schema.labels)
        index = pd.Index(schema.labels[order].tolist(), name=schema.group_name, tupleize_cols=False)
        values = effects.mean[order] @ schema.slope_basis.to_user.T
        self.random_effects_ = pd.DataFrame(values, index=index, columns=schema.effect_names)

    def _set_estimates(self, estimates: Estimates) -> None:
        self._estimates_ = estimates

    def _set_likelihood(self, likelihood: Likelihood) -> None:
        self._likelihood_ = likelihood
        self.log_likelihood_ = likelihood.value
        self.aic_ = -2 * likelihood.value + 2 * likelihood.n_parameters
        self.bic_ = -2 * likelihood.value + np.log(likelihood.n_rows) * likelihood.n_parameters

    def _bounds(self, coverage: float) -> tuple[Floats, Floats]:
        return self._estimates_.wald_bounds(coverage)

    def _read(self, X: Any, groups: Any, effects: bool = True, exposure: bool = True) -> Rows:
        check_is_fitted(self)
        check_flag("random_effects", effects)
        self._check_groups(groups)
        schema = self._schema_
        return read_rows(self, X, groups, schema, needs_groups=effects, needs_exposure=exposure)

    def _latent(
        self, rows: Rows, random_effects: bool = True, with_variance: bool = True
    ) -> Latent:
        """Without `with_variance`, a model may leave the coefficients' share out of it."""
        if not random_effects:
            return self._coefficients_.latent(rows.X)
        return grouped_latent(self._coefficients_, self._effects_, rows.X, rows.Z, rows.groups)

    def _score(self, rows: Rows, y: Floats, weights: Floats | None) -> float:
        return r2_score(y, self._latent(rows).mean, sample_weight=weights)
