"""A spatial algorithm that stopped short of its fixed point."""

from sklearn.exceptions import ConvergenceWarning

from skmixed.core.messages import warn


def warn_of_no_convergence(algorithm: str, n_iter: int) -> None:
    warn(
        f"algorithm={algorithm!r} has not converged after {n_iter} "
        "iterations. Try another algorithm, another nu, or the other setting of nugget.",
        ConvergenceWarning,
    )
