"""Wald tests of the coefficients, with Satterthwaite's degrees of freedom as in lmerTest
(Kuznetsova, Brockhoff and Christensen 2017)."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from skmixed.compiled.linalg import covariance_root
from skmixed.core.messages import listed, warn
from skmixed.core.typing import Floats, Ints
from skmixed.design.records import Schema
from skmixed.prediction.latent import Coefficients


def satterthwaite(contrasts: Floats, covariance: Floats, errors: Floats) -> Floats:
    """2v²/Var(v) for the variance v of each row of `contrasts` times θ.

    `errors`, (r, k, k), holds the changes in θ's covariance under r independent errors of one
    standard deviation in the variances. With none, the degrees of freedom are infinite.
    """
    variances = np.sum(contrasts @ covariance * contrasts, axis=1)
    changes = np.sum(contrasts @ errors * contrasts, axis=2)
    spread = np.sum((changes / np.where(variances > 0, variances, 1.0)) ** 2, axis=0)
    return np.divide(2.0, spread, out=np.full(len(spread), np.inf), where=spread > 1e-300)


def _joint_freedom(each: Floats) -> float:
    """Of the F whose mean is that of the mean square of independent t's (Fai and Cornelius)."""
    if each.min() <= 2 or np.isinf(each).all():  # that mean is infinite, or each t is normal
        return float(each.min() if np.isclose(each, each[0], rtol=1e-3).all() else 2.0)
    return float(2 + 1 / np.mean(1 / (each - 2)))


class _Axis(NamedTuple):
    """One variable of a term."""

    n_levels: int  # 0 for numbers
    contrasted: bool  # whether its first level is a baseline without a column
    indices: Ints  # its level, or its column, in each column of the term


def _axes(feature: Any) -> dict[Any, _Axis]:
    if not hasattr(feature, "variables"):  # a plain column of X, which is in no interaction
        return {feature.position: _Axis(0, False, np.arange(len(feature.coef_names)))}
    pairs = list(zip(feature.variables, feature.skipped, strict=True))
    grid = np.indices([variable.width - skipped for variable, skipped in pairs])
    return {
        variable.name: _Axis(
            variable.width * variable.spans_constant, bool(skipped), own.ravel("F") + skipped
        )
        for (variable, skipped), own in zip(pairs, grid, strict=True)
    }


def _weights(tested: dict[Any, _Axis], other: dict[Any, _Axis]) -> Floats | float:
    """What each coefficient of `other` adds to each effect of `tested`, when that is averaged
    over the levels of all other factors, with all other numbers at zero."""
    weights: Any = 1.0
    for name in tested | other:
        own, its = tested.get(name), other.get(name)
        if own and its:
            baseline = own.contrasted * (its.indices == 0)
            weights = weights * (1.0 * (own.indices[:, None] == its.indices) - baseline)
        elif its and its.n_levels:
            weights = weights / its.n_levels
        elif not own or own.contrasted or not own.n_levels:
            return 0.0
    return weights


def _type_three(schema: Schema) -> list[tuple[str, Floats]]:
    """Each term's hypothesis, as rows over the intercept and the coefficients."""
    features, aliased = schema.fixed.features, schema.basis.aliased
    ends = np.cumsum([1, *(len(feature.coef_names) for feature in features)])
    axes, hypotheses = [_axes(feature) for feature in features], []
    for index, feature in enumerate(features):
        rows = np.zeros((len(feature.coef_names), ends[-1]))
        for place, other in enumerate(axes):
            rows[:, ends[place] : ends[place + 1]] = _weights(axes[index], other)
        hypotheses.append((feature.name, rows[~aliased[ends[index] : ends[index + 1]]]))
    return hypotheses


def anova_table(schema: Schema, coefficients: Coefficients, errors: Floats) -> pd.DataFrame:
    """A type III test of each fixed term. `errors` is as for `satterthwaite`."""
    hypotheses, covariance = _type_three(schema), coefficients.covariance
    table, incomplete = np.full((len(hypotheses), 4), np.nan), []
    for row, (name, contrasts) in zip(table, hypotheses, strict=True):
        row[0] = n_tested = len(contrasts)
        if contrasts[:, schema.basis.aliased].any():
            incomplete.append(name)
        elif n_tested:
            contrasts = contrasts @ schema.basis.to_user
            # Independent contrasts. An SVD keeps them accurate whatever the columns' units.
            root = contrasts @ covariance_root(covariance)
            contrasts = np.linalg.svd(root, full_matrices=False)[0].T @ contrasts
            estimates = contrasts @ coefficients.mean
            ratio = estimates @ np.linalg.solve(contrasts @ covariance @ contrasts.T, estimates)
            freedom = _joint_freedom(satterthwaite(contrasts, covariance, errors))
            large = freedom > 1e8
            chance = (
                chdtrc(n_tested, ratio) if large else fdtrc(n_tested, freedom, ratio / n_tested)
            )
            row[1:] = freedom, ratio / n_tested, chance
    if incomplete:
        warn(
            f"The term(s) {listed(incomplete)} cannot be tested, as an interaction that holds them "
            "has combinations of levels without data. Drop the interaction, or merge levels."
        )
    names = pd.Index([name for name, _ in hypotheses], dtype=object)
    return pd.DataFrame(table, names, ["num_df", "den_df", "F", "p_value"]).astype({"num_df": int})
