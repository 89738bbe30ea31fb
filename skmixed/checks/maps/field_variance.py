"""A field whose variance ended on a bound."""

from skmixed.core.messages import warn


def warn_of_stuck_variance(variance: float) -> None:
    if variance < 1:  # the two bounds lie far to either side
        warn(
            "The spatial variance ended on its boundary at zero: the data show no spatial "
            "pattern, and length_scale_ means nothing. A model without coordinates will do."
        )
    else:
        warn(
            f"The spatial variance ended on its upper boundary, {variance:g}: "
            "the data fix neither it nor the size of the coefficients. Pool rows into sites "
            "with several trials, or try algorithm='laplace'."
        )
