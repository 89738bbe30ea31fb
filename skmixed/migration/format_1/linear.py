"""`RandomInterceptSMCMC` and `SkewLaplaceRI`, which predicted straight from `posterior_`."""

from skmixed.core.saving import State, tagged
from skmixed.migration.format_1.schema import grouped_predictor, with_posterior_bounds

NEW_ARGUMENTS: dict[str, State] = {"SkewLaplaceRI": {"slope_cols": None}}


def predictive(old: State) -> State:
    draws = {name: values.flatten() for name, values in old["posterior_"].items()}
    laws = {
        part: tagged(
            "law",
            sigma2=draws.get(f"{part}_sigma2", draws[normal]),
            gamma=draws.get(f"{part}_gamma"),
        )
        for part, normal in (("error", "residual_variance"), ("effect", "group_variance"))
    }
    predictor = grouped_predictor(old, old["_effects_"])
    terms = (tagged("term_law", first=laws["effect"]),)
    noise = tagged("posterior_noise", error=laws["error"], terms=terms)
    return tagged("linear_predictive", predictor=predictor, noise=noise)


def estimates(old: State) -> State:
    return with_posterior_bounds(old, 0)
