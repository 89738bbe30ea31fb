"""From draws to `posterior_`, the rows of the summary, and the check of convergence."""

from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skmixed.base.records import POSTERIOR, Estimates, Fit, stack_draws
from skmixed.compiled.linalg import symmetric_root
from skmixed.core.messages import listed, warn
from skmixed.core.typing import Floats
from skmixed.design.records import Schema
from skmixed.mcmc.diagnostics import LEAST_DRAWS, clearly_mixed, diagnose
from skmixed.prediction.predictive import Draws

Posterior = dict[str, Floats]

# Past either limit, even the posterior mean should not be trusted.
_LARGEST_R_HAT = 1.05
_SMALLEST_ESS = 100


def make_posterior(schema: Schema, theta: Floats, others: Posterior) -> Posterior:
    """From draws, (chain, draw, ...), of the coefficients of the design's X and of the rest."""
    coefficients = theta @ schema.basis.to_user.T
    posterior = {
        "intercept": coefficients[..., 0].copy(),
        "coef": coefficients[..., 1:].copy(),
        **{name: np.ascontiguousarray(draws) for name, draws in others.items()},
    }
    if not all(np.isfinite(draws).all() for draws in posterior.values()):
        raise FloatingPointError("the draws are not finite")
    return posterior


def row_names(schema: Schema, posterior: Posterior) -> list[str]:
    """Of the summary, in the order of `stack_draws`."""
    names = ["intercept", *schema.coef_names]
    for name, draws in list(posterior.items())[2:]:
        if draws.ndim == 2:
            names.append(name)
        else:
            effects = schema.factors[0].effect_names
            pairs = list(zip(*np.tril_indices(len(effects)), strict=True))[1:]
            names += [f"{name}[{effects[b]}, {effects[a]}]" for a, b in pairs]
    return names


def posterior_estimates(schema: Schema, posterior: Posterior) -> Estimates:
    """Posterior means and standard deviations, with intervals between quantiles."""
    rows = np.ascontiguousarray(np.moveaxis(stack_draws(posterior.values()), 2, 0))
    means, stds = rows.mean(axis=(1, 2)), rows.std(axis=(1, 2), ddof=1)
    return Estimates(row_names(schema, posterior), means, stds, np.full(len(rows), POSTERIOR))


def posterior_attributes(posterior: Posterior) -> dict[str, Any]:
    """`posterior_`, and the mean of each parameter after the coefficients."""
    means = {
        f"{name}_": float(draws.mean()) if draws.ndim == 2 else draws.mean(axis=(0, 1))
        for name, draws in list(posterior.items())[2:]
    }
    return {"posterior_": posterior, **means}


def paired_parameters(fit: Fit, posterior: Posterior) -> Draws:
    """Every posterior draw in turn. Those of θ are stretched to the covariance that predictions
    use, which is wider than that of a cloned or a working posterior."""
    drawn = stack_draws([posterior["intercept"], posterior["coef"]])
    flat = drawn.reshape(-1, drawn.shape[2])
    errors = fit.schema.basis.from_user((flat - flat.mean(axis=0)).T)
    whiten = np.linalg.pinv(symmetric_root(errors @ errors.T / len(flat)), hermitian=True)
    stretch = symmetric_root(fit.predictive.predictor.coefficients.covariance) @ whiten
    return Draws(stretch @ errors, np.arange(len(flat)))


def check_convergence(posterior: Posterior, names: list[str], remedy: str = "") -> None:
    if clearly_mixed(draws := stack_draws(posterior.values())):
        return
    found = diagnose(draws, ("ess_bulk", "r_hat"))
    poor = (found["r_hat"] > _LARGEST_R_HAT) | (found["ess_bulk"] < _SMALLEST_ESS)
    if draws.shape[1] < LEAST_DRAWS:
        problem = f"{draws.shape[1]} draws are too few to check them"
    elif poor.any():
        problem = (
            f"{listed(np.array(names)[poor].tolist())} have R-hat up to "
            f"{np.nanmax(found['r_hat']):.2f} and bulk ESS down to "
            f"{np.nanmin(found['ess_bulk']):.0f}"
        )
    else:
        return
    message = f"The chains have not converged: {problem}. Raise n_draws, thin or n_warmup"
    warn(f"{message}{remedy}.", ConvergenceWarning)
