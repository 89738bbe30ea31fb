"""Sites that a pairwise likelihood leaves out."""

from skmixed.core.messages import warn


def check_radius(radius: float, n_paired: int, n_sites: int) -> None:
    remedy = f"within radius={radius!r}. Raise it, or leave it unset."
    if not n_paired:
        raise ValueError(f"No two sites are {remedy}")
    if n_paired < n_sites:
        warn(f"{n_sites - n_paired} site(s) do not enter the estimates, as no other is {remedy}")
