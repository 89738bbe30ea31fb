"""Where a maximum-likelihood fit has too few levels for its tests and intervals to hold."""

import numpy as np

from skmixed.core.messages import warn
from skmixed.design.records import Design
from skmixed.latent.group_sums import group_sums

# With fewer levels, the 95% intervals in question cover under 90%.
_FEWEST_FOR_CORRELATION = 10
_NO_VARIANCE = 1e-10  # but for rounding, in a column of variance 1


def warn_of_few_levels(design: Design) -> None:
    """Estimated correlations feed into the coefficient of a feature that is constant within the
    levels, and its standard error does not allow for theirs."""
    rows = design.rows
    for factor, term in zip(design.schema.factors, rows.terms, strict=True):
        if not 1 < term.n_levels < _FEWEST_FOR_CORRELATION or max(term.blocks) == 1:
            continue
        free = design.schema.basis.blocks(rows.X)[0]
        within = group_sums(free, design.y, term.levels, term.n_levels).within[:-1, :-1]
        n_between = np.sum(np.linalg.eigvalsh(within) < _NO_VARIANCE * len(rows))
        if n_between > design.schema.fixed.intercept:
            warn(
                f"The {term.n_levels} groups of {factor.name!r} say little of their effects' "
                "correlations, so the intervals of features that vary only between them are too "
                "narrow, and their p-values too small. Make the effects independent, as in "
                f"(x || {factor.name}), with x centred."
            )
