"""The quantile model and its priors, as the sampler and the approximation both take them."""

import math
from typing import NamedTuple

from skmixed.compiled.decorators import step
from skmixed.core.typing import Floats


class Penalty(NamedTuple):
    """Which penalties apply, and the gamma priors of φ1 and φ2.

    A `lasso_shape` of 0 asks instead for p(ψ) ∝ 1/(1 + lasso_rate·ψ)², which does not involve σ.
    """

    lasso: bool
    ridge: bool
    normalized: bool  # False is the paper's prior, which drops the factor that involves λ
    lasso_shape: float
    lasso_rate: float
    ridge_shape: float
    ridge_rate: float


class Model(NamedTuple):
    quantile: float
    penalty: Penalty  # with neither part, the model has no effects
    scale_shape: float
    scale_rate: float
    precision: Floats  # of θ's normal prior
    linear: Floats  # that precision times its mean
    slope_scale: float = 1.0  # of Ω's prior


@step
def log_ridge_prior(log_ridge: float, penalty: Penalty) -> float:
    tail = (penalty.ridge_shape + 1.0) * math.log(penalty.ridge_rate + math.exp(log_ridge))
    return log_ridge - tail


@step
def log_psi_prior(log_psi: float, scale: float, penalty: Penalty) -> float:
    if penalty.lasso_shape:
        return penalty.lasso_shape * log_psi - penalty.lasso_rate * math.exp(log_psi) / scale
    return log_psi - 2.0 * math.log1p(penalty.lasso_rate * math.exp(log_psi))
