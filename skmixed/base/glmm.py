"""What the generalised linear mixed models share."""

from dataclasses import replace
from typing import Any, ClassVar, cast

import numpy as np

from skmixed.base.draws import interval, sample
from skmixed.base.model import MixedModel
from skmixed.core.arguments import check_option
from skmixed.core.messages import listed, warn
from skmixed.core.rows import Rows
from skmixed.core.typing import Column, Floats, Ints, Seed
from skmixed.design.counts import check_counts, check_offset, check_training_counts
from skmixed.design.records import Design
from skmixed.likelihood.families import FAMILIES, Cells, make_cells
from skmixed.likelihood.pooled import PooledFit, fit_pooled
from skmixed.prediction.generalized import GeneralizedPredictive


class GeneralizedModel(MixedModel):
    """A linear predictor, under a response of some family."""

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
        model = self._predictive(uncertain=return_std)
        mean, std = (model.link if kind == "link" else model.predict)(
            rows, random_effects, return_std
        )
        return (mean, std) if return_std else mean

    def predict_interval(self, X: Any, coverage: float = 0.9, *, groups: Any = None) -> Floats:
        """Equal-tailed intervals for new observations, of shape (n_rows, 2).

        They are wider for a new group. For counts they cover at least `coverage`.
        """
        rows = self._read(X, groups)
        return interval(self._predictive(), rows, coverage)

    def sample_y(
        self, X: Any, n_samples: int = 1, random_state: Seed = 0, *, groups: Any = None
    ) -> Floats:
        """Joint draws of new observations, of shape (n_rows, n_samples).

        In each draw the rows share the coefficients, and the rows of a group share its effect.
        """
        rows = self._read(X, groups)
        return sample(self._predictive(), rows, n_samples, random_state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.family != "gaussian"
        return tags

    def _predictive(self, uncertain: bool = True) -> GeneralizedPredictive:
        return cast(GeneralizedPredictive, super()._predictive(uncertain))

    def _check_arguments(self) -> None:
        super()._check_arguments()
        check_option("family", self.family, self._families)
        if self.trials_col is not None and self.family != "binomial":
            raise ValueError(
                f"trials_col needs family='binomial', not {self.family!r}. For the exposure of "
                "counts, name its logarithm in offset_col."
            )

    def _read(self, X: Any, groups: Any, effects: bool = True, exposure: bool = True) -> Rows:
        rows = super()._read(X, groups, effects, exposure)
        if exposure:
            family = self._predictive(uncertain=False).family
            check_offset(family, rows.offset, self._fit_.schema.roles.offset)
        return rows

    def _read_response(self, y: Any, rows: Rows) -> Floats:
        response, family = super()._read_response(y, rows), self._predictive(uncertain=False).family
        check_counts(family, response, rows.trials, self._fit_.schema.roles.trials)
        return response

    def _make_cells(self, design: Design, groups: Ints) -> tuple[Cells, PooledFit]:
        rows, y, family = design.rows, design.y, FAMILIES[self.family]
        check_counts(family, y, rows.trials, self.trials_col)
        check_training_counts(family, y, rows.trials)
        check_offset(family, rows.offset, self.offset_col)
        cells = make_cells(family, rows.X, rows.term.Z, rows.offset, y, rows.trials, groups)
        pooled = fit_pooled(cells)
        if pooled.runaway is not None:
            to_user = design.schema.basis.to_user[1:]
            sizes = np.abs(to_user @ pooled.runaway) / (np.linalg.norm(to_user, axis=1) + 1e-300)
            culprits = np.array(design.schema.coef_names)[
                sizes > 0.2 * sizes.max(initial=0)
            ].tolist()
            warn(
                f"Separation: {listed(culprits)} predict(s) y perfectly for some rows, so the "
                "coefficient is not estimable, and its value and error mean little. Drop the "
                "feature, or merge its levels."
            )
        return cells, pooled
