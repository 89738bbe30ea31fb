"""A map without two distinct sites."""

from skmixed.core.messages import warn


def warn_of_single_site(n_coords: int, n_sites: int) -> None:
    if not n_coords:
        warn(
            "No coordinates were given, so the model has no random effect. Name their "
            "columns in coord_cols."
        )
    elif n_sites == 1:
        warn(
            "All rows are at one site, so the spatial variance is not identified and the "
            "model has no random effect. Check coord_cols."
        )
