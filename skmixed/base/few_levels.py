"""Where a maximum-likelihood fit has too few levels for its tests and intervals to hold."""

import numpy as np

from skmixed.base.records import Fit
from skmixed.core.messages import warn
from skmixed.design.records import Design
from skmixed.likelihood.gaussian import group_sums
from skmixed.prediction.generalized import GeneralizedPredictive

# With fewer levels, the 95% intervals in question cover under 90%.
_FEWEST_FOR_CORRELATION = 10
# Past this, Student's t and the normal differ by under a point in the coverage of a 95% interval.
_AMPLE_FREEDOM = 30


def warn_of_few_levels(design: Design) -> None:
    """Estimated correlations feed into the coefficient of a feature that is constant within the
    levels, and its standard error does not allow for theirs."""
    rows = design.rows
    for factor, term in zip(design.schema.factors, rows.terms, strict=True):
        if not 1 < term.n_levels < _FEWEST_FOR_CORRELATION or max(term.blocks) == 1:
            continue
        within = group_sums(rows.X, design.y, term.levels, term.n_levels).within[:-1, :-1]
        n_between = np.sum(np.linalg.eigvalsh(within) < 1e-10 * len(rows))
        if n_between > design.schema.fixed.intercept:
            warn(
                f"The {term.n_levels} groups of {factor.name!r} say little of their effects' "
                "correlations, so the intervals of features that vary only between them are too "
                "narrow, and their p-values too small. Make the effects independent, as in "
                f"(x || {factor.name}), with x centred."
            )


def known_variances_note(fit: Fit) -> str:
    """For the report of a GLMM, if taking its variances as known matters; otherwise empty."""
    model, estimates = fit.predictive, fit.estimates
    if not isinstance(model, GeneralizedPredictive) or model.family.linear:
        return ""
    rows = [
        row
        for row, name in enumerate(estimates.names)
        if row > len(fit.schema.coef_names) and name.startswith("group_variance")
    ]
    # Satterthwaite's degrees of freedom for the sum of the intercepts' variances.
    total, spread = estimates.values[rows].sum(), np.nansum(estimates.std_errors[rows] ** 2)
    if not spread or (freedom := 2 * total**2 / spread) >= _AMPLE_FREEDOM:
        return ""
    return (
        f"Note: the variances rest on about {max(freedom, 1):.0f} degree(s) of freedom, but are "
        "taken as known. The intervals of rates, and of coefficients that compare groups, are "
        "therefore too narrow."
    )
