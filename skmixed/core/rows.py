"""A table as arrays: what the input layer gives, and what the numerical code takes."""

from dataclasses import dataclass, replace

import numpy as np

from skmixed.core.typing import Floats, Ints


@dataclass(frozen=True)
class Term:
    """All the random effects of one grouping factor: row i gains Z[i] @ effects[levels[i]]."""

    Z: Floats  # (n, q) each block in an orthonormal basis of its own
    levels: Ints  # (n,) codes; those from `n_levels` on were not seen in training
    n_levels: int  # in training; 0 for a model without groups, whose rows all differ in level
    blocks: tuple[int, ...] = (1,)  # widths that add up to q; blocks are uncorrelated
    intercept: bool = True  # whether column 0 of Z is all ones

    @property
    def n_slopes(self) -> int:
        return self.Z.shape[1] - self.intercept


@dataclass(frozen=True)
class Series:
    """When each row was observed, and in which group's series."""

    times: Floats
    levels: Ints  # codes, as in a `Term`
    n_levels: int


@dataclass(frozen=True)
class Rows:
    """Do not write to these arrays: some may be the caller's own memory."""

    X: Floats  # (n, k) features in the schema's basis
    terms: tuple[Term, ...]  # one or more, in the order written
    coords: Floats  # (n, d); d is 0 without coordinates
    offset: Floats  # (n,) zeros by default
    trials: Floats  # (n,) binomial trials; ones by default
    weights: Floats  # (n,) how many times each row counts; ones by default
    series: Series | None = None  # for a process in time
    # The side formulas, each (n, 1 + p): an offset, and then the columns in the schema's basis.
    dispersion: Floats | None = None  # of the log dispersion
    zero: Floats | None = None  # of the logit of an extra zero

    def __len__(self) -> int:
        return len(self.X)

    @property
    def term(self) -> Term:
        """The first term, which for most estimators is the only one."""
        return self.terms[0]

    @property
    def has_one_intercept(self) -> bool:
        """Whether that is the only random effect."""
        return len(self.terms) == 1 and not self.term.n_slopes

    def take(self, chosen: Ints) -> "Rows":
        terms = tuple(replace(t, Z=t.Z[chosen], levels=t.levels[chosen]) for t in self.terms)
        arrays = (self.coords, self.offset, self.trials, self.weights)
        coords, offset, trials, weights = (values[chosen] for values in arrays)
        if series := self.series:
            series = replace(series, times=series.times[chosen], levels=series.levels[chosen])
        sides = (None if side is None else side[chosen] for side in (self.dispersion, self.zero))
        return Rows(self.X[chosen], terms, coords, offset, trials, weights, series, *sides)

    def in_new_levels(self) -> "Rows":
        """The same rows, grouped alike, in levels that training did not see."""
        terms = tuple(replace(term, levels=term.levels + term.n_levels) for term in self.terms)
        if series := self.series:
            series = replace(series, levels=series.levels + series.n_levels)
        return replace(self, terms=terms, series=series)


def side_values(side: Floats, coefficients: Floats) -> Floats:
    """The linear predictor of a side formula."""
    return np.einsum("ij,j->i", side, np.append(1.0, coefficients))
