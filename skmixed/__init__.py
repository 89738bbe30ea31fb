"""Mixed models as scikit-learn estimators."""

from skmixed._keep_columns import keep_columns
from skmixed._priors import RandomInterceptPrior
from skmixed.estimators.random_intercept import RandomInterceptSMCMC

__version__ = "0.1.0"

__all__ = ["RandomInterceptPrior", "RandomInterceptSMCMC", "keep_columns"]
