"""What the generalised linear mixed models share."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, cast

from skmixed.base.model import MixedModel
from skmixed.core.arguments import check_option
from skmixed.core.rows import Rows
from skmixed.core.typing import Column, Floats, Seed
from skmixed.design.counts import check_offset
from skmixed.families import FAMILIES
from skmixed.families.observation import links_of
from skmixed.prediction.draws import Distribution, interval, sample
from skmixed.prediction.generalized import GeneralizedPredictive, Rates


class GeneralizedModel(MixedModel):
    """A linear predictor, under a response of some family."""

    _families: ClassVar[tuple[str, ...]]

    family: str
    link: str | None = None  # for an estimator, or a subclass's __init__, that has none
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
            If True, the mean averages over the effects: those of a known group given its rows,
            and those of a new group over the population. If False, all effects are zero.
        return_std : bool, default=False
            Also return the standard deviation of the estimate. It covers the coefficients and
            the effect, but not the scatter of a new observation.

        Returns
        -------
        ndarray of shape (n_rows,), or two of them
        """
        check_option("kind", kind, ("mean", "rate", "link"))

        def compute(rows: Rows) -> Any:
            model = self._predictive(uncertain=return_std)
            method = model.link if kind == "link" else model.predict
            if kind == "link" and model.classes:  # `thresholds_` have taken the intercept in
                rows = replace(rows, X=rows.X - self._fit_.schema.basis.to_user[0])
            mean, std = method(rows, random_effects, return_std)
            return (mean, std) if return_std else mean

        return self._by_row(compute, X, groups, random_effects, exposure=kind != "rate")

    def predict_interval(
        self, X: Any, coverage: float = 0.9, *, groups: Any = None, kind: str = "observation"
    ) -> Floats:
        """Equal-tailed intervals for new observations, of shape (n_rows, 2).

        They are wider for a new group. For counts they cover at least `coverage`.
        With `kind="rate"` they are for the rate or prevalence itself: the expected response for
        one trial and an offset of zero, for which those columns may be absent.
        """
        return self._from_distribution(partial(interval, coverage=coverage), X, groups, kind)

    def predict_cdf(
        self, X: Any, y: Any = None, *, groups: Any = None, kind: str = "observation"
    ) -> Floats:
        """The chance that a new observation is at most y: the inverse of `predict_interval`.

        y is one number or one for each row, on the scale of the predictions. If it is omitted,
        the formula's left side is read from X. For counts this is a step function. With
        `kind="rate"` it is the chance that the rate or prevalence itself is at most y.
        """
        return self._cdf(X, y, groups, _is_rate(kind))

    def sample_y(
        self,
        X: Any,
        n_samples: int = 1,
        random_state: Seed = 0,
        *,
        groups: Any = None,
        kind: str = "observation",
    ) -> Floats:
        """Joint draws of new observations, of shape (n_rows, n_samples).

        In each draw the rows share the coefficients, and the rows of a group share its effect.
        With `kind="rate"` they are draws of the rate or prevalence itself, so the chance that it
        exceeds a limit is `(model.sample_y(X, 1000, kind="rate") > limit).mean(axis=1)`.
        """
        draw = partial(sample, n_samples=n_samples, random_state=random_state)
        return self._from_distribution(draw, X, groups, kind)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        family = FAMILIES.get(self.family) if isinstance(self.family, str) else None
        tags.target_tags.positive_only = family is None or not (family.linear or family.ordered)
        return tags

    def _predictive(self, uncertain: bool = True) -> GeneralizedPredictive:
        return cast(GeneralizedPredictive, super()._predictive(uncertain))

    def _check_arguments(self) -> None:
        super()._check_arguments()
        check_option("family", self.family, self._families)
        if self.link is not None:
            check_option(
                f"link, with family={self.family!r},", self.link, links_of(FAMILIES[self.family])
            )
        if self.trials_col is not None and not FAMILIES[self.family].has_trials:
            raise ValueError(
                f"trials_col needs family='binomial', not {self.family!r}. For the exposure of "
                "counts, name its logarithm in offset_col."
            )

    def _read(self, X: Any, groups: Any, effects: bool = True, exposure: bool = True) -> Rows:
        rows = super()._read(X, groups, effects, exposure)
        model = self._predictive(uncertain=False).observation
        check_offset(model, rows.offset, self._fit_.schema.offset_name)
        return rows

    def _from_distribution(
        self, method: Callable[[Distribution, Rows], Floats], X: Any, groups: Any, kind: str
    ) -> Floats:
        of_rates = _is_rate(kind)
        return self._by_row(
            lambda rows: method(self._distribution(of_rates), rows),
            X,
            groups,
            exposure=not of_rates,
        )

    def _distribution(self, of_rates: bool = False) -> Distribution:
        return Rates(self._predictive()) if of_rates else super()._distribution()

    def _read_response(self, X: Any, y: Any, rows: Rows) -> Floats:
        response = super()._read_response(X, y, rows)
        model = self._predictive(uncertain=False).observation
        model.check(response, rows.trials, self._fit_.schema.roles.trials)
        return response


def _is_rate(kind: str) -> bool:
    check_option("kind", kind, ("observation", "rate"))
    return kind == "rate"
