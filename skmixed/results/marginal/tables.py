"""The tables of `marginal_means` and `contrasts`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skmixed.core.arguments import check_fraction, check_option, check_size
from skmixed.core.messages import listed, warn
from skmixed.core.saving import labelled_index
from skmixed.core.typing import Floats, Ints
from skmixed.design.labels import as_objects
from skmixed.results.known_variances import allowing_for_variances
from skmixed.results.marginal import scales
from skmixed.results.marginal.axes import Grid, Variables, make_grid, places_among
from skmixed.results.marginal.uncertainty import Inferred, Uncertainty
from skmixed.results.posterior import Posterior
from skmixed.results.records import Fit


def variables_for(fit: Fit, kind: str) -> Variables:
    check_option("kind", kind, ("link", "rate"))
    return Variables(fit.schema, scales.predictors_of(fit, kind))


class Margins:
    """A fit, seen over one grid and on one scale."""

    def __init__(self, fit: Fit, posterior: Posterior | None, kind: str, **request: Any) -> None:
        """`request` holds `term`, `by`, `at` and `slope`."""
        self.grid = make_grid(variables_for(fit, kind), **request)
        self.fit, self.kind = fit.with_errors(), kind
        self.uncertainty = Uncertainty(self.fit, scales.covariance_of(self.fit), posterior)

    def means(self, coverage: float) -> pd.DataFrame:
        grid = self.grid
        table = self._table(scales.means(self.fit, grid, self.kind), 1, coverage, "none")
        names = [grid.axes[key].name for key in grid.term]
        return table.drop(columns="p_value").set_axis(self._index(grid.labels(grid.term), names))

    def contrasts(self, versus: Any, adjust: str, coverage: float) -> pd.DataFrame:
        check_option("adjust", adjust, ("auto", "tukey", "holm", "bonferroni", "none"))
        if adjust == "tukey" and versus is not None:
            raise ValueError("Tukey's method is for all pairs. With versus, use adjust='holm'.")
        if adjust == "auto":
            adjust = "tukey" if versus is None else "holm"
        grid, n_families = self.grid, self.grid.size(self.grid.by)
        first, second = _pairs(grid, versus, n_families * len(self.fit.schema.basis.center))
        starts = grid.size(grid.term) * np.arange(n_families)[:, None]
        pairs = (starts + first).ravel(), (starts + second).ravel()
        found = scales.differences(self.fit, grid, self.kind, *pairs)
        table = self._table(found, n_families, coverage, adjust)
        if self.fit.schema.roles.ridge:  # as in the summary: a shrunk estimate has no test
            table["p_value"] = np.nan
        self._warn_of_doubtful(found, table["p_value"].to_numpy(), coverage, adjust)
        cells = [" ".join(map(_text, cell)) for cell in grid.labels(grid.term)]
        sign = "-" if found.back is None else "/"
        labels = [(f"{cells[a]} {sign} {cells[b]}",) for a, b in zip(first, second, strict=True)]
        return table.set_axis(self._index(labels, ["contrast"]))

    def _warn_of_doubtful(
        self, found: scales.Estimands, p_values: Floats, coverage: float, adjust: str
    ) -> None:
        """Of contrasts that are significant only because a GLMM takes its variances as known."""
        if (allowance := allowing_for_variances(self.fit)) is None:
            return
        added, change = allowance
        covariance = self.uncertainty.covariance.copy()
        covariance[: len(added), : len(added)] += added
        estimates = replace(self.fit.estimates, covariance_errors=change[None])
        wider = Uncertainty(replace(self.fit, estimates=estimates), covariance, None)
        cautious = _inferred(wider, found, self.grid.size(self.grid.by), coverage, adjust).p_value
        if (doubtful := (p_values < 1 - coverage) & (cautious > 1 - coverage)).any():
            warn(
                f"{doubtful.sum()} contrast(s) are significant at {1 - coverage:.3g} only because "
                "the groups' variances are taken as known. Allowing for their error raises those "
                f"p-values to {listed([float(f'{p:.2g}') for p in cautious[doubtful]])}. Treat "
                "them as undecided."
            )

    def _table(
        self, found: scales.Estimands, n_families: int, coverage: float, adjust: str
    ) -> pd.DataFrame:
        check_fraction("coverage", coverage)
        columns = _inferred(self.uncertainty, found, n_families, coverage, adjust)
        if n_unknown := np.count_nonzero(~found.estimable):
            warn(
                f"{n_unknown} of the {len(found.values)} result(s) are not estimable, and are NaN: "
                "they need a combination of levels without training data, or depart from a column "
                "that was constant or collinear. Keep to the levels that have data with at or by, "
                "or drop the interaction or the redundant term."
            )
        errors, freedom, lower, upper, p_values = columns
        return pd.DataFrame(
            {
                "estimate": np.where(found.estimable, found.shown(found.values), np.nan),
                "std_error": found.shown_errors(errors),
                "df": freedom,
                "lower": found.shown(lower),
                "upper": found.shown(upper),
                "p_value": p_values,
            }
        )

    def _index(self, labels: list[tuple[Any, ...]], names: list[Any]) -> pd.Index:
        """Those rows within each combination of `by`."""
        grid = self.grid
        names = [grid.axes[key].name for key in grid.by] + names
        rows = [outer + inner for outer in grid.labels(grid.by) for inner in labels]
        if len(names) > 1:  # with the levels in the table's order, in which pandas then finds them
            parts = [pd.factorize(as_objects(part)) for part in zip(*rows, strict=True)]
            levels = [labelled_index(own, [None]) for _, own in parts]
            return pd.MultiIndex(levels, [codes for codes, _ in parts], names=names)
        return labelled_index(as_objects(r[0] if r else "overall" for r in rows), names or [None])


def _inferred(
    uncertainty: Uncertainty, found: scales.Estimands, n_families: int, coverage: float, adjust: str
) -> Inferred:
    columns = np.full((len(Inferred._fields), len(found.values)), np.nan)
    for family in np.split(np.arange(len(found.values)), n_families):
        if len(own := family[found.estimable[family]]):
            values, gradients = found.values[own], found.gradients[own]
            columns[:, own] = uncertainty.of(values, gradients, 1 - coverage, adjust)
    return Inferred(*columns)


def _text(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _pairs(grid: Grid, versus: Any, values_each: int) -> tuple[Ints, Ints]:
    """The places of each contrast's two sides among the term's cells."""
    n_cells, names = grid.size(grid.term), [grid.axes[key].name for key in grid.term]
    if n_cells < 2:
        raise ValueError(
            f"A contrast needs two or more values of term, and {listed(names) or 'none'} stands "
            "at one. For a number, list values in at, or get its slope from "
            "marginal_means(None, slope=...)."
        )
    if versus is None:
        n_values = n_cells * (n_cells - 1) // 2 * values_each
        check_size("All the pairs", n_values, "Use versus, or choose levels with at.")
        first, second = np.triu_indices(n_cells, 1)
        return first, second
    wanted = tuple(versus) if isinstance(versus, tuple | list) else (versus,)
    if len(wanted) != len(names):
        raise ValueError(f"versus must have one level for each of {listed(names)}; got {versus!r}.")
    axes = [grid.axes[key].values for key in grid.term]
    places = [
        places_among(values, as_objects([level]), "versus")[0]
        for values, level in zip(axes, wanted, strict=True)
    ]
    control = np.ravel_multi_index(places, list(map(len, axes)), order="F")
    return np.delete(np.arange(n_cells), control), np.full(n_cells - 1, control)
