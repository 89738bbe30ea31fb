"""Wald tests of the coefficients, with Satterthwaite's degrees of freedom as in lmerTest
(Kuznetsova, Brockhoff and Christensen 2017)."""

from dataclasses import asdict
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from skmixed.compiled.linalg import covariance_root
from skmixed.core.messages import listed, warn
from skmixed.core.typing import Floats
from skmixed.design.basis import RIDGE
from skmixed.design.formula.smooths import SmoothTerm
from skmixed.design.records import Schema
from skmixed.prediction.latent import Coefficients
from skmixed.results.records import Estimates
from skmixed.results.type_three import term_hypotheses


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


class WaldTest(NamedTuple):
    num_df: int
    den_df: float = np.nan
    F: float = np.nan
    p_value: float = np.nan


def wald_test(contrasts: Floats, coefficients: Coefficients, errors: Floats) -> WaldTest:
    """That `contrasts` times θ is zero, for independent rows. `errors` is as for `satterthwaite`.

    Estimable rows in the user's units become such contrasts through `Basis.to_user`.
    """
    n_tested, covariance = len(contrasts), coefficients.covariance
    # Uncorrelated contrasts. An SVD keeps them accurate whatever the columns' units.
    root = contrasts @ covariance_root(covariance)
    contrasts = np.linalg.svd(root, full_matrices=False)[0].T @ contrasts
    estimates = contrasts @ coefficients.mean
    ratio = estimates @ np.linalg.solve(contrasts @ covariance @ contrasts.T, estimates)
    freedom = _joint_freedom(satterthwaite(contrasts, covariance, errors))
    large = freedom > 1e8  # F is χ² to rounding there, and fdtrc takes no infinity
    chance = chdtrc(n_tested, ratio) if large else fdtrc(n_tested, freedom, ratio / n_tested)
    return WaldTest(n_tested, freedom, ratio / n_tested, chance)


def anova_table(schema: Schema, coefficients: Coefficients, estimates: Estimates) -> pd.DataFrame:
    """A type III test of each fixed term, and then the test of each penalised curve."""
    assert estimates.covariance_errors is not None
    table = _type_three_table(schema, coefficients, estimates.covariance_errors)
    curves = [term for term in estimates.penalized if term.name != RIDGE]
    if not curves:
        return table
    rows = pd.DataFrame(map(asdict, curves)).set_index("name").rename_axis(None)
    table = table.assign(edf=table["num_df"].astype(float))
    return pd.concat([table, rows[table.columns]]) if len(table) else rows[table.columns]


def _type_three_table(schema: Schema, coefficients: Coefficients, errors: Floats) -> pd.DataFrame:
    basis, to_user, tests, untested = schema.basis, schema.basis.to_user, [], []
    plain = [feature for feature in schema.fixed.features if not isinstance(feature, SmoothTerm)]
    hypotheses = term_hypotheses(schema.fixed)[: len(plain)]  # smooths come last
    if plain and schema.roles.ridge:
        raise ValueError(
            "A ridge shrinks every coefficient toward zero, so tests of them would mislead. Refit "
            "with penalty=None, or compare models by cross-validation."
        )
    for name, contrasts, averaged in hypotheses:
        tested = basis.estimable_part(contrasts)
        # Part of an average would leave out whole levels, and so answer another question.
        if len(tested) and not (averaged and len(tested) < len(contrasts)):
            tests.append(wald_test(tested @ to_user, coefficients, errors))
        else:
            tests.append(WaldTest(len(contrasts) if averaged else 0))
            untested += [name] if len(contrasts) else []
    if untested:
        warn(
            f"The term(s) {listed(untested)} cannot be tested, as they are constant or collinear "
            "with other terms, or an interaction that holds them has combinations of levels "
            "without data. Drop the redundant term or the interaction, or merge levels."
        )
    names = pd.Index([hypothesis.name for hypothesis in hypotheses], dtype=object)
    return pd.DataFrame(tests, names, WaldTest._fields, dtype=float).astype({"num_df": int})
