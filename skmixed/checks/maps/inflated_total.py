"""A Poisson field that stands in for overdispersion.

Low counts that the features do not explain widen the field, whose upper tail then sets the mean.
"""

from skmixed.core.messages import warn

# Of the predicted total to the observed one. Counts from a true Poisson field seldom reach it.
_LARGEST_RATIO = 1.4


def warn_of_inflated_total(ratio: float) -> None:
    """`ratio` is of predictions for each site from the others."""
    if ratio > _LARGEST_RATIO:
        warn(
            "The field seems to stand in for overdispersion, which inflates its predictions: made "
            f"for each site from the others, they add up to {ratio:.2g} times the total of y. A "
            "nugget does not mend that. Use the negative binomial: family='negative_binomial'.",
            of_criteria=True,
        )
