"""What the sampling estimators share: their arguments, and the export to ArviZ."""

from typing import Any, ClassVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skmixed.base.model import MixedModel
from skmixed.core.arguments import check_integer, check_size, generator, seed_sequence
from skmixed.core.rows import Rows
from skmixed.core.typing import Floats, Seed
from skmixed.design.records import Design
from skmixed.design.table import read_table
from skmixed.methods.chains.runner import ChainSettings
from skmixed.results.posterior import covariance_coordinates, paired_parameters

_OTHERS = 8  # at most, the parameters of a draw beside coefficients and covariances
_MOST_CHAINS = 1000


class Sampler(MixedModel):
    """An estimator that runs chains."""

    _prior_type: ClassVar[type]

    n_draws: int
    n_warmup: int | None
    n_chains: int
    thin: int | None
    prior: Any
    random_state: Seed
    posterior_: dict[str, Any]

    def to_arviz(self, X: Any = None, y: Any = None, *, groups: Any = None) -> Any:
        """The posterior as ArviZ data, with `coef` along the coordinate `feature`.

        Given `X`, it also holds predictive draws for those rows, each from the posterior draw in
        the same place, and given `y` the observed data; a left side such as `log(y)` is computed
        from X. Together they feed ArviZ's posterior predictive plots.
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
            parts["posterior_predictive"] = {"y": self._paired_draws(X, groups)}
            if y is not None or self._computes_response_from(X):
                observed = self._observed(X, y)
                X, y, _, _ = observed.of(X, y, None)
                response = self._read_response(X, y, self._read(X, None, effects=False))
                parts["observed_data"] = {"y": observed.padded(np.array(response))}
        coords = {"feature": self._fit_.schema.coef_names}
        dims = {"coef": ["feature"], "y": ["row"]}
        for key, sides in covariance_coordinates(self._fit_.schema).items():
            coords, dims[key] = coords | sides, list(sides)
        labels = {"coords": coords, "dims": dims}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**parts, **labels)
        return arviz.from_dict(parts, **labels)

    def _paired_draws(self, X: Any, groups: Any) -> Floats:
        """Of shape (n_chains, n_draws, n_rows), each from the posterior draw in its place."""
        shape = self.posterior_["intercept"].shape

        def draw(rows: Rows) -> Floats:
            check_size("The predictive draws", len(rows) * shape[0] * shape[1], "Give fewer rows.")
            parameters = paired_parameters(self._fit_, self.posterior_)
            return self._predictive().sample(rows, parameters, generator(0))

        return self._by_row(draw, X, groups).T.reshape(*shape, -1)

    def _computes_response_from(self, X: Any) -> bool:
        """Whether the left side is an expression, and X has its columns."""
        schema, names = self._fit_.schema, read_table(X).names
        if names is None or schema.names is None:
            return False
        needed = {schema.names[position] for position in schema.target.positions}
        return bool(needed) and needed <= set(names)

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

    def _check_design(self, design: Design) -> None:
        rows = design.rows
        width = rows.X.shape[1] + sum(term.Z.shape[1] ** 2 for term in rows.terms) + _OTHERS
        n_values = int(self.n_chains) * int(self.n_draws) * width
        check_size(
            "The posterior", n_values, "Lower n_draws or n_chains; raise thin in their place."
        )
        if self.n_chains > _MOST_CHAINS:
            raise ValueError(
                f"The limit of n_chains is {_MOST_CHAINS}. Raise n_draws in its place."
            )

    def _fixed_prior(self) -> Any:
        """The prior in the user's units, or None for "auto". Its defaults are "vague"."""
        if not isinstance(self.prior, str):
            return self.prior
        return self._prior_type() if self.prior == "vague" else None

    def _chain_settings(self, n_warmup: int, thin: int = 1, most_thin: int = 0) -> ChainSettings:
        """The arguments are this sampler's defaults. A user's own `thin` is never raised."""
        return ChainSettings(
            self.n_draws,
            n_warmup if self.n_warmup is None else self.n_warmup,
            self.n_chains,
            thin if self.thin is None else self.thin,
            seed_sequence(self.random_state),
            self.n_jobs,
            bool(self.verbose),
            most_thin if self.thin is None else 0,
        )
