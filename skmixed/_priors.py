"""Priors with the user's own numbers, in the user's units. The defaults are `prior="vague"`."""

from dataclasses import dataclass

from skmixed.core.arguments import check_positive
from skmixed.core.saving import public


class _PositiveNumbers:
    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check_positive(name, value)


@public
@dataclass(frozen=True, kw_only=True)
class RandomInterceptPrior(_PositiveNumbers):
    """For `RandomInterceptSMCMC`: flat coefficients, and a gamma prior on each precision.

    Parameters
    ----------
    group_shape, group_rate : float, default=0.001
        Of the gamma prior on 1/σu².
    residual_shape, residual_rate : float, default=0.001
        Of the gamma prior on 1/σe².
    """

    group_shape: float = 0.001
    group_rate: float = 0.001
    residual_shape: float = 0.001
    residual_rate: float = 0.001


@public
@dataclass(frozen=True, kw_only=True)
class SkewLaplacePrior(_PositiveNumbers):
    """For `SkewLaplaceRI`.

    Parameters
    ----------
    coef_variance, gamma_variance : float, default=1000
        Of the zero-mean normal priors on each coefficient and on each γ.
    group_shape, group_rate : float, default=0.1
        Of the gamma prior on the effects' 1/σ².
    residual_shape, residual_rate : float, default=0.1
        Of the gamma prior on the errors' 1/σ².
    slope_scale : float, default=10
        Of the half-t prior on a random slope's standard deviation given the group's level, per
        standard deviation of its feature.
    """

    coef_variance: float = 1000.0
    gamma_variance: float = 1000.0
    group_shape: float = 0.1
    group_rate: float = 0.1
    residual_shape: float = 0.1
    residual_rate: float = 0.1
    slope_scale: float = 10.0


@public
@dataclass(frozen=True, kw_only=True)
class QuantilePrior(_PositiveNumbers):
    """For `BayesENQuantile`. As in the paper, the elastic net's normalising constant is dropped.

    Parameters
    ----------
    coef_variance : float, default=100
        Of the zero-mean normal prior on each coefficient.
    scale_shape, scale_rate : float, default=0.01
        Of the gamma prior on 1/σ.
    lasso_shape, lasso_rate : float, default=1
        Of the gamma prior on φ1, the rate of the lasso penalties' exponential prior.
    ridge_shape, ridge_rate : float, default=1
        Of the gamma prior on φ2, the rate of the ridge penalty's exponential prior.
    slope_scale : float, default=10
        Of the half-t prior on a random slope's standard deviation given the group's level, per
        standard deviation of its feature.
    """

    coef_variance: float = 100.0
    scale_shape: float = 0.01
    scale_rate: float = 0.01
    lasso_shape: float = 1.0
    lasso_rate: float = 1.0
    ridge_shape: float = 1.0
    ridge_rate: float = 1.0
    slope_scale: float = 10.0


@public
@dataclass(frozen=True, kw_only=True)
class CloningPrior:
    """For `DataCloningGLMM`, whose estimates forget the prior as the clones grow in number.

    Parameters
    ----------
    coef_mean, coef_variance : float, default=0 and 1000
        Of the normal prior on each coefficient.
    group_scale : float, default=10
        Of the half-normal prior on the effects' standard deviation; for a slope, that is per
        standard deviation of its feature.
    """

    coef_mean: float = 0.0
    coef_variance: float = 1000.0
    group_scale: float = 10.0

    def __post_init__(self) -> None:
        check_positive("the size of coef_mean", abs(self.coef_mean), or_zero=True)
        check_positive("coef_variance", self.coef_variance)
        check_positive("group_scale", self.group_scale)
