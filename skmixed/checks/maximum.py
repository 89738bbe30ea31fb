"""What went wrong on the way to a maximum of the likelihood."""

from sklearn.exceptions import ConvergenceWarning

from skmixed.core.messages import listed, warn
from skmixed.design.records import Schema
from skmixed.latent.maximum import Maximum

_LARGEST_UNSETTLED = 0.5  # of the log-likelihood: it moves the AIC by one


def check_maximum(schema: Schema, maximum: Maximum) -> None:
    if maximum.unidentified:
        warn(
            "The variances are not identified: some can change without changing the likelihood, "
            "so their values are arbitrary. Look for two factors with the same groups, a factor "
            "that is also a fixed effect, a slope that never varies within a group, or as many "
            "effects as rows, and drop that term."
        )
    if not maximum.converged:
        warn(
            f"The likelihood was still rising after {maximum.n_iter} iterations. Simplify the "
            "random terms, and check y and the features for extreme outliers.",
            ConvergenceWarning,
        )
    check_quadrature(maximum.unsettled)
    if names := [_name_of(schema, len(maximum.populations), index) for index in maximum.misled]:
        warn(
            f"Laplace's approximation is poor for {listed(names)}, whose levels each hold too "
            "little information: its variance is likely far off, and the coefficients and "
            "criteria with it. With integration='auto', one factor with at most two slopes is "
            "integrated by quadrature: make the others fixed effects, use ns() for s(), and leave "
            "out any ridge or process in time.",
            of_criteria=True,
        )


def check_quadrature(unsettled: float) -> None:
    """`unsettled` is how far the finest rule still moved the log-likelihood."""
    if unsettled > _LARGEST_UNSETTLED:
        warn(
            f"Quadrature has not settled: the log-likelihood may be off by {unsettled:.1f}. The "
            "effects are very large or many; use fewer slopes.",
            ConvergenceWarning,
        )


def _name_of(schema: Schema, n_terms: int, index: int) -> str:
    if schema.process is None or index < n_terms:
        return schema.factors[index].name
    return f"{schema.process.kind}({schema.process.clock.name} | {schema.series_factor.name})"
