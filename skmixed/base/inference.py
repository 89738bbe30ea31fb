"""What every model answers after the fit: marginal means, contrasts, R² and its design."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skmixed.base.conditioning import as_fitted
from skmixed.base.estimator import Estimator
from skmixed.core.typing import Column
from skmixed.design.alignment import align
from skmixed.design.kept import predictable_rows
from skmixed.design.records import Design
from skmixed.design.table import read_table
from skmixed.methods.maximum_likelihood.null import null_level
from skmixed.prediction.generalized import GeneralizedPredictive
from skmixed.results.explained import variance_parts, variance_table
from skmixed.results.marginal.tables import Margins
from skmixed.results.nesting import folded_parts, make_sketches
from skmixed.results.records import Deferred, Fit

Names = Column | Sequence[Column] | None


def with_records(design: Design, fit: Fit) -> Fit:
    """The fit, with what R² and comparisons of models need of the training rows."""
    laplace = fit.likelihood is not None and fit.likelihood.integrator == "laplace"
    level = partial(null_level, design, cast(GeneralizedPredictive, fit.predictive), laplace)
    parts = variance_parts(design, fit, level)
    fit = replace(fit, variance_parts=parts, has_zeros=not design.y.all())
    if fit.likelihood is None and fit.rest is None:
        return fit
    return replace(fit, sketches=Deferred(partial(make_sketches, folded_parts(design))))


class Inference(Estimator):
    """These members read the parameters alone, so `condition` does not change them."""

    _fit_: Fit

    def marginal_means(
        self,
        term: Names,
        *,
        by: Names = None,
        at: Mapping[Column, Any] | None = None,
        slope: Column | None = None,
        kind: str = "link",
        coverage: float = 0.95,
    ) -> pd.DataFrame:
        """The model's mean at each level of `term`, as in R's emmeans.

        Effects and offsets are zero, other factors are averaged equally, and numbers stand at
        their training means. A number with only two values is averaged as a factor is.

        Parameters
        ----------
        term : column, list of columns, or None
            Features of the fixed part. None gives one overall mean.
        by : column or list of columns, optional
            The means are given within each of their levels.
        at : dict, optional
            For some features, the value or list of values to use.
        slope : column, optional
            A number. The results are then the slopes along it, as in emtrends.
        kind : {"link", "rate"}, default="link"
            The linear predictor, or the expected response of one trial there, which allows for
            extra zeros. For an ordinal y they are the latent mean, measured from the mean of the
            thresholds, and the expected class.
        coverage : float, default=0.95

        Returns
        -------
        DataFrame
            Indexed by `by` and `term`, with `estimate`, `std_error`, `df`, `lower` and `upper`.
            What the data cannot estimate is NaN, with a warning.
        """
        return self._margins(kind, term=term, by=by, at=at, slope=slope).means(coverage)

    def contrasts(
        self,
        term: Names,
        *,
        by: Names = None,
        at: Mapping[Column, Any] | None = None,
        slope: Column | None = None,
        versus: Any = None,
        adjust: str = "auto",
        kind: str = "link",
        coverage: float = 0.95,
    ) -> pd.DataFrame:
        """Differences between the `marginal_means` of `term`, within each level of `by`.

        Parameters
        ----------
        term, by, at, slope, coverage
            As in `marginal_means`.
        versus : level, or a tuple with one for each of `term`, optional
            Each other level less this one. By default, each level less each later one.
        adjust : {"auto", "tukey", "holm", "bonferroni", "none"}, default="auto"
            For the number of contrasts in each level of `by`: Tukey's method for all pairs, and
            Holm's with `versus`. The intervals are adjusted too, under Holm's by Bonferroni's.
        kind : {"link", "rate"}, default="link"
            "rate" gives ratios of rates under a log link, ratios of odds under a logit link, and
            otherwise differences of rates. An ordinal y's odds are those of a later class.

        Returns
        -------
        DataFrame
            Indexed by `by` and `contrast`, such as "a - b" or "a / b", with the columns of
            `marginal_means` and a two-sided `p_value`.
        """
        margins = self._margins(kind, term=term, by=by, at=at, slope=slope)
        return margins.contrasts(versus, adjust, coverage)

    def variance_explained(self) -> pd.Series:
        """Nakagawa's R², on the link scale: `marginal`, of the fixed terms, and `conditional`, of
        those and the effects. `icc` is the effects' share of what the fixed terms leave.

        For counts and Tweedie's family, its first use fits the model again without features. It
        refuses a model with no one variance of its errors on that scale, such as one of a quantile
        or with extra zeros.
        """
        check_is_fitted(self)
        return variance_table(self._own_fit())

    def design_matrix(self, X: Any) -> pd.DataFrame:
        """The columns behind `intercept_` and `coef_`, labelled as `coef_covariance_` is.

        Times those coefficients, it gives the linear predictor without effects or offset. With
        `missing="drop"`, a row that lacks a value is NaN.
        """
        check_is_fitted(self)
        schema = self._fit_.schema
        kept = predictable_rows(self, X, schema, exposure=False)
        table = align(self, read_table(kept.of_table(X)), schema, groups=False, exposure=False)
        matrix = schema.fixed.user_matrix(replace(table, averages_unknown=schema.averages_unknown))
        index = X.index if isinstance(X, pd.DataFrame) else None
        return pd.DataFrame(kept.padded(matrix), index, ["intercept", *schema.coef_names])

    def _margins(self, kind: str, **request: Any) -> Margins:
        check_is_fitted(self)
        return Margins(self._own_fit(), getattr(self, "posterior_", None), kind, **request)

    def _own_fit(self) -> Fit:
        """Without what `condition` has added."""
        return cast(Fit, as_fitted(self.__dict__)["_fit_"])
