"""What every model shares: fitting, reading input, scoring and the summary."""

import copy
from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from skmixed.base.conditioning import BY_GROUP, as_fitted, by_group, check_groups_known, conditioned
from skmixed.base.inference import Inference, with_records
from skmixed.checks.fitted import with_check
from skmixed.checks.serial import check_serial_correlation
from skmixed.checks.structure import Structure, check_structure
from skmixed.core.arguments import check_flag, check_fraction, check_n_jobs, check_option
from skmixed.core.messages import listed, recording, warn
from skmixed.core.overflow import refusing_overflow
from skmixed.core.rows import Rows
from skmixed.core.saving import State
from skmixed.core.typing import Floats
from skmixed.design.added import (
    AddedRows,
    added_labels,
    extended_schema,
    labelled_rows,
    prepare_search,
)
from skmixed.design.kept import observed_rows, predictable_rows
from skmixed.design.missing import Selection
from skmixed.design.reading import read_design, read_response, read_rows
from skmixed.design.records import Design
from skmixed.design.roles import Roles, column_list
from skmixed.design.thresholds import read_thresholds
from skmixed.design.weights import read_weights
from skmixed.prediction.draws import Distribution
from skmixed.prediction.predictive import Predictive
from skmixed.results.attributes import deferred_attribute, shared_attributes
from skmixed.results.diagnostics import diagnose
from skmixed.results.posterior import summary_draws
from skmixed.results.records import POSTERIOR, Fit
from skmixed.results.report import make_report
from skmixed.results.scores import score_of


class MixedModel(RegressorMixin, Inference, metaclass=ABCMeta):
    """Base of the estimators. A subclass turns a `Design` into a `Fit`, which this publishes."""

    _structure: ClassVar[Structure]

    # A subclass's own __init__ may not know of these.
    formula: str | None = None
    missing: str = "raise"
    handle_unknown: str = "error"
    fit_intercept: bool
    n_jobs: int | None
    verbose: bool | int

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : DataFrame, array or list of shape (n_rows, n_columns)
            The role columns and the features.
        y : array-like of shape (n_rows,)
            The response. If it is omitted, the formula's left side is read from X.
        groups : array-like of shape (n_rows,), optional
            Group labels, in place of `group_col`.
        """
        return self._fit_table(X, y, groups)

    def condition(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """A copy that also knows these rows, of new or known groups, without a refit.

        The groups' effects follow the rows, and so does everything that predicts. The parameters,
        the summary and the criteria stay those of the fit. X, y and `groups` are as in `fit`. A row
        that the model knows already would count twice.
        """
        check_is_fitted(self)
        check_groups_known(self._public_name, self._fit_)
        X, y, groups, _ = self._observed(X, y).of(X, y, groups)
        X, y, groups, _ = labelled_rows(self, X, groups, self._fit_.schema).of(X, y, groups)
        twin, own, earlier = copy.copy(self), self._own_fit(), vars(self).get("_added_")
        labels = added_labels(self, X, groups, self._fit_.schema, earlier)
        twin._fit_ = replace(own, schema=extended_schema(own.schema, labels))
        rows = twin._read(X, groups)
        if not len(rows):  # as for a subject who has no earlier visit
            return copy.copy(self)
        added = AddedRows.of(earlier, labels, rows, twin._read_response(X, y, rows))
        twin.__dict__ = conditioned(self._public_name, self.__dict__, added)
        return twin

    def score(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> float:
        """How much of the loss of the best constant the predictions remove; 1 is best.

        This is R² for a mean, D² of the pinball loss for a quantile, and D² of the deviance
        for a GLMM. With `missing="drop"`, rows with a missing value are skipped.
        """
        observed = self._observed(X, y, sample_weight)
        X, y, groups, sample_weight = observed.of(X, y, self._scoring_groups(groups), sample_weight)
        rows = self._read(X, groups)
        weights = None if sample_weight is None else read_weights(sample_weight, len(rows))
        response = self._read_response(X, y, rows)
        return score_of(self._predictive(uncertain=False), rows, response, weights)

    def summary(self, coverage: float = 0.95) -> pd.DataFrame:
        """A row for each parameter, with `estimate`, `std_error`, `lower` and `upper`.

        Samplers add `ess_bulk`, `ess_tail` and `r_hat`. What cannot be estimated, such as the
        error of a collinear feature's coefficient, is NaN.
        """
        check_is_fitted(self)
        check_fraction("coverage", coverage)
        fit = self._fit_.with_errors()
        estimates, diagnostics = fit.estimates, {}
        bounds = np.array(estimates.wald_bounds(coverage))
        if posterior := getattr(self, "posterior_", None):
            draws, drawn = summary_draws(fit.schema, posterior)[1], estimates.powers == POSTERIOR
            levels = [0.5 - coverage / 2, 0.5 + coverage / 2]
            bounds[:, drawn] = np.quantile(draws, levels, axis=(0, 1))[:, drawn]
            diagnostics = diagnose(draws)
        columns = {"std_error": estimates.std_errors, "lower": bounds[0], "upper": bounds[1]}
        table = pd.DataFrame({"estimate": estimates.values, **columns}, index=estimates.names)
        if table.index.has_duplicates:
            warn(
                f"The feature(s) {listed(table.index[table.index.duplicated()])} share a name with "
                "a parameter, so two rows bear it. Rename the column to tell them apart."
            )
        table.iloc[np.flatnonzero(fit.schema.basis.aliased), 1:] = np.nan
        return table.assign(**diagnostics)

    def report(self, coverage: float = 0.95) -> str:
        """The model on one page, to print or to show in a notebook.

        It has the kind of model, the rows and groups, the criteria, the coefficients, the effects'
        standard deviations and correlations, the convergence, and any misfit that `fit` warned of.
        """
        return make_report(self, coverage)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "drop"
        return tags

    def __getattr__(self, name: str) -> Any:
        if name in BY_GROUP and name in self.__dict__.get("_own_", ()):
            self.__dict__.update(by_group(self.__dict__))
        fit = self.__dict__.get("_fit_")
        deferred = None if fit is None else deferred_attribute(fit, name)
        return object.__getattribute__(self, name) if deferred is None else deferred

    @abstractmethod
    def _fit(self, design: Design) -> Fit:
        """It reads the arguments, and sets nothing."""

    def _fit_table(self, X: Any, y: Any, groups: Any, sample_weight: Any = None) -> Self:
        with self._refitting(), recording() as warned:
            self._check_arguments()
            self._check_groups(groups)
            design = read_design(self, X, y, groups, self._roles(), sample_weight)
            check_structure(self._public_name, self._structure, design)
            self._check_design(design)
            with refusing_overflow():
                fit = self._fit(design)
                check_serial_correlation(design, fit)
            n_rows = float(design.rows.weights.sum())
            stored = replace(fit, attributes={}, n_rows=n_rows).cautioned(warned)
            stored = with_records(design, stored)
            if hasattr(self, "predict_interval"):
                stored = with_check(design, stored)
            prepare_search(fit.schema)
            self._publish(shared_attributes(fit) | fit.attributes | {"_fit_": stored})
        return self

    def _check_arguments(self) -> None:
        check_flag("fit_intercept", self.fit_intercept)
        check_option("missing", self.missing, ("raise", "drop"))
        check_option("handle_unknown", self.handle_unknown, ("error", "average"))
        check_n_jobs(self.n_jobs)

    def _check_design(self, design: Design) -> None:
        """Refuse what is too large for this estimator, before any work."""

    def _roles(self) -> Roles:
        """Each estimator has some of these arguments."""
        return Roles(
            formula=self.formula,
            groups=column_list(getattr(self, "group_col", None)),
            slopes=column_list(getattr(self, "slope_cols", None)),
            coords=column_list(getattr(self, "coord_cols", None)),
            offset=getattr(self, "offset_col", None),
            trials=getattr(self, "trials_col", None),
            time=getattr(self, "time_col", None),
        )

    def _takes_groups(self) -> bool:
        return self._structure.groups and not self._roles().names_groups

    def _check_groups(self, groups: Any) -> None:
        if groups is not None and not self._structure.groups:
            raise ValueError(
                f"{self._public_name} takes no groups: its random effect comes from coord_cols. "
                "Pass groups to the splitter only, or name them in a formula, as in (1 | vessel)."
            )

    def _read(self, X: Any, groups: Any, effects: bool = True, exposure: bool = True) -> Rows:
        check_is_fitted(self)
        check_flag("random_effects", effects)
        self._check_groups(groups)
        schema = self._fit_.schema
        return read_rows(self, X, groups, schema, needs_groups=effects, needs_exposure=exposure)

    def _read_response(self, X: Any, y: Any, rows: Rows) -> Floats:
        return read_response(self, X, y, self._fit_.schema)

    def _predictable(self, X: Any, exposure: bool = True) -> Selection:
        check_is_fitted(self)
        return predictable_rows(self, X, self._fit_.schema, exposure)

    def _observed(self, X: Any, y: Any, sample_weight: Any = None) -> Selection:
        check_is_fitted(self)
        return observed_rows(self, X, y, sample_weight, self._fit_.schema)

    def _by_row(
        self,
        compute: Callable[[Rows], Any],
        X: Any,
        groups: Any,
        effects: bool = True,
        exposure: bool = True,
    ) -> Any:
        """What `compute` gives, an array or a tuple of them, with NaN in the dropped rows.

        Every method that predicts goes through this.
        """
        kept = self._predictable(X, exposure)
        rows = self._read(kept.of_table(X), kept.of_vector(groups, "groups"), effects, exposure)
        result = compute(rows)
        return tuple(map(kept.padded, result)) if isinstance(result, tuple) else kept.padded(result)

    def _cdf(self, X: Any, y: Any, groups: Any, of_rates: bool = False) -> Floats:
        check_is_fitted(self)
        kept, values = read_thresholds(self, X, y, self._fit_.schema, of_rates)
        rows = self._read(kept.of_table(X), kept.of_vector(groups, "groups"), exposure=not of_rates)
        return kept.padded(self._distribution(of_rates).cdf(rows, values))

    def _predictive(self, uncertain: bool = True) -> Predictive:
        """A mean alone does not wait for standard errors that were deferred."""
        return (self._fit_.with_errors() if uncertain else self._fit_).predictive

    def _distribution(self, of_rates: bool = False) -> Distribution:
        """For intervals, chances and draws: of new observations, or of a GLMM's rates."""
        for caution in self._fit_.checked().cautions:
            if caution.of_intervals:
                warn(caution.message)
        return self._predictive()

    def _state(self) -> State:
        state = as_fitted(super()._state())
        return state | {"_fit_": state["_fit_"].settled()} if "_fit_" in state else state

    def __setstate__(self, state: State) -> None:
        super().__setstate__(state)
        if "_fit_" in vars(self):
            prepare_search(self._fit_.schema)
        if added := vars(self).get("_added_"):
            self.__dict__ = conditioned(self._public_name, self.__dict__, added)

    def _after_migration(self) -> None:
        self._publish(
            {k: v for k, v in shared_attributes(self._fit_).items() if k not in vars(self)}
        )
