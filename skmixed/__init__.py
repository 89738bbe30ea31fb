"""Mixed models as scikit-learn estimators."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from skmixed import datasets, distributions, model_selection, plotting
    from skmixed._keep_columns import keep_columns
    from skmixed._priors import CloningPrior, QuantilePrior, RandomInterceptPrior, SkewLaplacePrior
    from skmixed.estimators.bayes_quantile import BayesENQuantile
    from skmixed.estimators.classifier import MixedClassifier
    from skmixed.estimators.data_cloning import DataCloningGLMM
    from skmixed.estimators.encoder import MixedEncoder
    from skmixed.estimators.learner import MixedLearner
    from skmixed.estimators.mixed_glm import MixedGLM
    from skmixed.estimators.multi_quantile import MultiQuantile
    from skmixed.estimators.penalized_quantile import PenalizedQuantileRI
    from skmixed.estimators.random_intercept import RandomInterceptSMCMC
    from skmixed.estimators.skew_laplace import SkewLaplaceRI
    from skmixed.estimators.spatial import SpatialGLMM_APEM
    from skmixed.model_selection import GroupForecastSplit, SpatialBlockKFold
    from skmixed.results.compare import compare
    from skmixed.results.likelihood_ratio import likelihood_ratio_test

__version__ = "0.1.0"

# Each name loads on first use, so that a program pays for numba and for one estimator only.
_HOMES = {
    "BayesENQuantile": "estimators.bayes_quantile",
    "CloningPrior": "_priors",
    "DataCloningGLMM": "estimators.data_cloning",
    "GroupForecastSplit": "model_selection",
    "MixedClassifier": "estimators.classifier",
    "MixedEncoder": "estimators.encoder",
    "MixedGLM": "estimators.mixed_glm",
    "MixedLearner": "estimators.learner",
    "MultiQuantile": "estimators.multi_quantile",
    "PenalizedQuantileRI": "estimators.penalized_quantile",
    "QuantilePrior": "_priors",
    "RandomInterceptPrior": "_priors",
    "RandomInterceptSMCMC": "estimators.random_intercept",
    "SkewLaplacePrior": "_priors",
    "SkewLaplaceRI": "estimators.skew_laplace",
    "SpatialBlockKFold": "model_selection",
    "SpatialGLMM_APEM": "estimators.spatial",
    "compare": "results.compare",
    "keep_columns": "_keep_columns",
    "likelihood_ratio_test": "results.likelihood_ratio",
}
_MODULES = ("datasets", "distributions", "model_selection", "plotting")

__all__ = [
    "BayesENQuantile",
    "CloningPrior",
    "DataCloningGLMM",
    "GroupForecastSplit",
    "MixedClassifier",
    "MixedEncoder",
    "MixedGLM",
    "MixedLearner",
    "MultiQuantile",
    "PenalizedQuantileRI",
    "QuantilePrior",
    "RandomInterceptPrior",
    "RandomInterceptSMCMC",
    "SkewLaplacePrior",
    "SkewLaplaceRI",
    "SpatialBlockKFold",
    "SpatialGLMM_APEM",
    "compare",
    "datasets",
    "distributions",
    "keep_columns",
    "likelihood_ratio_test",
    "model_selection",
    "plotting",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return _import_module(f"skmixed.{name}")
    if name in _HOMES:
        return getattr(_import_module(f"skmixed.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'skmixed' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
