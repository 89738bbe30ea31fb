"""Whether the chains have converged."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skmixed.core.messages import listed, warn
from skmixed.design.records import Schema
from skmixed.results.diagnostics import LEAST_DRAWS, clearly_mixed, diagnose
from skmixed.results.posterior import Posterior, summary_draws

# Past either limit, even the posterior mean should not be trusted.
_LARGEST_R_HAT = 1.05
_SMALLEST_ESS = 100


def check_chains(schema: Schema, posterior: Posterior, remedy: str = "") -> None:
    """Warn if they have not converged."""
    names, draws = summary_draws(schema, posterior)
    if clearly_mixed(draws):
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
