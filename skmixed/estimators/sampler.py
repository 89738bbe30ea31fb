"""What the sampling estimators share: their arguments, `posterior_` and its diagnostics."""

from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skmixed._arguments import check_integer
from skmixed._messages import listed, warn
from skmixed._typing import Floats
from skmixed.design.reading import read_response
from skmixed.estimators.predictive import PredictiveModel
from skmixed.mcmc.diagnostics import LEAST_DRAWS, clearly_mixed, diagnose
from skmixed.mcmc.runner import ChainSettings

# Past either limit, even the posterior mean should not be trusted.
_LARGEST_R_HAT = 1.05
_SMALLEST_ESS = 100


def stack_draws(parts: Iterable[Floats]) -> Floats:
    """Side by side. A covariance matrix gives its lower triangle, less the group variance."""
    columns = [
        draws[(..., *np.tril_indices(draws.shape[2]))][..., 1:] if draws.ndim == 4 else draws
        for draws in parts
    ]
    return np.concatenate([np.atleast_3d(draws) for draws in columns], axis=2)


class Sampler(PredictiveModel):
    """An estimator that runs chains."""

    _prior_type: ClassVar[type]

    n_draws: int
    n_warmup: int | None
    n_chains: int
    thin: int | None
    prior: Any

    def summary(self, coverage: float = 0.95) -> pd.DataFrame:
        return super().summary(coverage).assign(**diagnose(self._stacked_draws()))

    def to_arviz(self, X: Any = None, y: Any = None, *, groups: Any = None) -> Any:
        """The posterior as ArviZ data, with `coef` along the coordinate `feature`.

        Given `X`, it also holds predictive draws for those rows, and given `y` the observed
        data: together they feed ArviZ's posterior predictive plots.
        """
        check_is_fitted(self)
        try:
            import arviz
        except ImportError as error:
            raise ImportError("to_arviz needs ArviZ: pip install arviz") from error
        if y is not None and X is None:
            raise ValueError("to_arviz was given y without X. Pass both.")
        parts = {"posterior": {name: draws.copy() for name, draws in self.posterior_.items()}}
        if X is not None:
            shape = self.posterior_["intercept"].shape
            predicted = self.sample_y(X, shape[0] * shape[1], groups=groups)
            parts["posterior_predictive"] = {"y": predicted.T.reshape(*shape, -1)}
            if y is not None:
                parts["observed_data"] = {"y": np.array(read_response(y, len(predicted)))}
        effects = self._schema_.effect_names
        labels = {
            "coords": {
                "feature": list(self.coef_names_),
                "effect": effects,
                "with_effect": effects,
            },
            "dims": {
                "coef": ["feature"],
                "group_covariance": ["effect", "with_effect"],
                "y": ["row"],
            },
        }
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**parts, **labels)
        return arviz.from_dict(parts, **labels)

    def _check_arguments(self) -> None:
        super()._check_arguments()
        check_integer("n_draws", self.n_draws, 2)
        check_integer("n_chains", self.n_chains, 1)
        if self.n_warmup is not None:
            check_integer("n_warmup", self.n_warmup, 0)
        if self.thin is not None:
            check_integer("thin", self.thin, 1)
        named = isinstance(self.prior, str) and self.prior in ("auto", "vague")
        if not named and not isinstance(self.prior, self._prior_type):
            raise ValueError(
                f"prior must be 'auto', 'vague' or a skmixed.{self._prior_type.__name__}; got "
                f"{self.prior!r}."
            )

    def _fixed_prior(self) -> Any:
        """The prior in the user's units, or None for "auto". Its defaults are "vague"."""
        if not isinstance(self.prior, str):
            return self.prior
        return self._prior_type() if self.prior == "vague" else None

    def _chain_settings(
        self, seed: np.random.SeedSequence, n_warmup: int, thin: int = 1
    ) -> ChainSettings:
        """`n_warmup` and `thin` are this sampler's defaults."""
        return ChainSettings(
            self.n_draws,
            n_warmup if self.n_warmup is None else self.n_warmup,
            self.n_chains,
            thin if self.thin is None else self.thin,
            seed,
            self.n_jobs,
            bool(self.verbose),
        )

    def _set_posterior(self, theta: Floats, others: dict[str, Floats]) -> None:
        """From draws, (chain, draw, ...), of the coefficients of the design's X and the rest."""
        coefficients = theta @ self._schema_.basis.to_user.T
        self.posterior_ = {
            "intercept": coefficients[..., 0].copy(),
            "coef": coefficients[..., 1:].copy(),
            **{name: np.ascontiguousarray(draws) for name, draws in others.items()},
        }
        if not all(np.isfinite(draws).all() for draws in self.posterior_.values()):
            raise FloatingPointError("the draws are not finite")

    def _stacked_draws(self) -> Floats:
        """(chain, draw, row of the summary)."""
        return stack_draws(self.posterior_.values())

    def _posterior_stds(self) -> Floats:
        rows = np.ascontiguousarray(np.moveaxis(self._stacked_draws(), 2, 0))
        return rows.std(axis=(1, 2), ddof=1)

    def _check_convergence(self, remedy: str = "") -> None:
        if clearly_mixed(draws := self._stacked_draws()):
            return
        found = diagnose(draws, ("ess_bulk", "r_hat"))
        poor = (found["r_hat"] > _LARGEST_R_HAT) | (found["ess_bulk"] < _SMALLEST_ESS)
        if self.n_draws < LEAST_DRAWS:
            problem = f"{self.n_draws} draws are too few to check them"
        elif poor.any():
            problem = (
                f"{listed(np.array(self._estimates_.names)[poor].tolist())} have R-hat up to "
                f"{np.nanmax(found['r_hat']):.2f} and bulk ESS down to "
                f"{np.nanmin(found['ess_bulk']):.0f}"
            )
        else:
            return
        message = f"The chains have not converged: {problem}. Raise n_draws, thin or n_warmup"
        warn(f"{message}{remedy}.", ConvergenceWarning)
