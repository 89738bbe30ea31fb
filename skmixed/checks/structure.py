"""The random terms that an estimator can fit, and what it says of the others."""

from dataclasses import dataclass

from skmixed.checks.series import check_series
from skmixed.core.messages import listed, warn
from skmixed.design.records import Design


@dataclass(frozen=True)
class Structure:
    groups: bool = True  # whether it needs groups, and takes them outside a formula
    several_factors: bool = False
    slopes: bool = False  # correlated with one another and with the group's intercept
    any_blocks: bool = False  # also (x || g) and (0 + x | g)
    smooths: bool = False
    serial: bool = False  # ar1(), matern() and us() in a formula


def check_structure(name: str, allowed: Structure, design: Design) -> None:
    factors, terms = design.schema.factors, design.rows.terms
    grouped = terms[0].n_levels > 0
    schema = design.schema
    if (schema.errorless or schema.process) and schema.roles.time is None and not allowed.serial:
        raise ValueError(
            f"{name} has no ar1(), matern() or us() in its formula. Use MixedGLM, or for quantiles "
            "BayesENQuantile with time_col."
        )
    if terms[0].n_slopes and not grouped:
        raise ValueError("slope_cols needs groups. Name their column in group_col.")
    if grouped and (lacking := _lacking(allowed, design)):
        raise ValueError(f"{name} has no {lacking}")
    check_series(design)
    penalties = schema.basis.penalties
    if penalties and not allowed.smooths:
        raise ValueError(
            f"{name} has no penalised smooths, such as {penalties[0].name!r}. Use a spline of "
            "fixed size, as in ns(x, df=4), or MixedGLM or BayesENQuantile."
        )
    if allowed.groups and not (grouped or penalties or schema.process):
        warn(
            "No groups were given, so the model has no random effect. Name their column in "
            "group_col or in a term such as (1 | group), or pass groups= to fit."
        )
    for factor in factors:
        if len(factor.labels) == 1:
            warn(
                f"There is only one group in {factor.name!r}, so its variance is not identified. "
                "Check that the right column holds the groups."
            )


def _lacking(allowed: Structure, design: Design) -> str:
    factors, term = design.schema.factors, design.rows.term
    first = factors[0]
    if len(factors) > 1 and not allowed.several_factors:
        return (
            f"second grouping factor, and was given {listed(f.name for f in factors)}. Keep one, "
            "or use MixedGLM or RandomInterceptSMCMC."
        )
    if term.n_slopes and not allowed.slopes:
        return (
            f"random slopes, and {first.name!r} was given the effects "
            f"{listed(first.effect_names)}. Keep the intercept alone, or use BayesENQuantile "
            "for a quantile or MixedGLM for the mean."
        )
    if (len(term.blocks) > 1 or not term.intercept) and not allowed.any_blocks:
        return (
            f"slopes that are independent of the intercept of {first.name!r}, or lack it. Write "
            "them as (x | group), or use MixedGLM or RandomInterceptSMCMC."
        )
    return ""
