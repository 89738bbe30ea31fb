"""What the diagnostics of data cloning show."""

from sklearn.exceptions import ConvergenceWarning

from skmixed.core.messages import listed, warn


def warn_of_lost_parameters(names: list[str]) -> None:
    warn(
        f"{listed(names)} is not estimable: its variance does not fall as the clones grow in "
        "number, so the data do not identify it and its value comes from the prior. Simplify the "
        "model."
    )


def warn_of_large_diagnostics(n_clones: int) -> None:
    warn(
        f"The cloning diagnostics are still large at {n_clones} clones. See "
        "cloning_diagnostics_, and raise n_clones or simplify the model.",
        ConvergenceWarning,
    )
