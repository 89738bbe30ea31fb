"""`BayesENQuantile` and `PenalizedQuantileRI`."""

from skmixed.core.saving import State, tagged
from skmixed.migration.format_1.schema import grouped_predictor, with_posterior_bounds

NEW_ARGUMENTS: dict[str, State] = {"BayesENQuantile": {"slope_cols": None, "sampler": "gibbs"}}


def predictive(old: State) -> State:
    distribution = None
    if "_residuals_" in old:
        noise = dict(old["_residuals_"], n_draws=old["posterior_"]["intercept"].size)
        centers = grouped_predictor(old, noise.pop("effects"))
        distribution = tagged("linear_predictive", predictor=centers, noise=noise)
    return tagged(
        "parallel_quantile_predictive",
        predictor=grouped_predictor(old, old["_effects_"]),
        quantile=old["_quantile_"],
        distribution=distribution,
    )


def estimates(old: State) -> State:
    return with_posterior_bounds(old, 1 + len(old["coef_"]))
