"""Priors with the user's own numbers, in the user's units. The defaults are `prior="vague"`."""

from dataclasses import dataclass

from skmixed._arguments import check_positive
from skmixed._saving import public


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
