"""Format 2 had one record for normal and skewed noise, and kept the residuals of format 1's
quantile models inside a linear predictive."""

from skmixed.core.saving import State, tagged


def law(old: State) -> State:
    if old.get("gamma") is None:
        return tagged("law", sigma2=old["sigma2"])
    return tagged("skew_law", sigma2=old["sigma2"], gamma=old["gamma"])


def parallel_quantile_predictive(old: State) -> State:
    if (linear := old["distribution"]) is None:
        return old
    return old | {"distribution": linear["noise"] | {"centers": linear["predictor"]}}
