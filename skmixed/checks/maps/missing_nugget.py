"""A field without a nugget, where the data need one."""

from skmixed.core.messages import warn

# Twice this is the 1% point of the likelihood ratio for a variance on its boundary.
_LEAST_GAIN = 2.7


def warn_of_missing_nugget(nugget: float, gain: float) -> None:
    """`gain` is the rise in the log-likelihood when this nugget is added."""
    if nugget and gain > _LEAST_GAIN:
        warn(
            f"The data call for a nugget, of about {nugget:.2g}: sites differ from "
            "their neighbours by more than the field allows. Without it the range is too short, "
            "and the coefficients and their errors can be far off. Set nugget=True.",
            of_criteria=True,
        )
