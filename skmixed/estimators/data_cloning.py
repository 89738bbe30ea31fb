"""Maximum likelihood for grouped GLMMs by data cloning."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import ndtri
from sklearn.exceptions import ConvergenceWarning

from skmixed._arguments import check_option, is_integer
from skmixed._messages import listed, warn
from skmixed._priors import CloningPrior
from skmixed._saving import public
from skmixed._typing import Column, Floats, Seed
from skmixed.design.reading import column_list
from skmixed.design.records import Design, Roles, Rows
from skmixed.design.response import StandardResponse, standardize_response
from skmixed.estimators.glmm import GeneralizedModel
from skmixed.estimators.records import (
    LINEAR,
    LOG,
    ROOT,
    Estimates,
    Likelihood,
    identify_response,
)
from skmixed.estimators.sampler import Sampler, stack_draws
from skmixed.likelihood import grouped
from skmixed.likelihood.families import GAUSSIAN
from skmixed.likelihood.grouped import Model
from skmixed.mcmc.cloning import latent
from skmixed.mcmc.cloning.marginal import MarginalChain
from skmixed.mcmc.cloning.peak import NormalPrior, Peak, find_peak, refine_rule, unresolved
from skmixed.mcmc.cloning.schedule import AUTOMATIC_CLONES, Run, raise_clones, run_clones
from skmixed.prediction.latent import Coefficients, GroupEffects, draw_grouped_latent


@public
class DataCloningGLMM(GeneralizedModel, Sampler):
    """Maximum likelihood for a grouped GLMM by data cloning (Eshaghi, Baghishani and Eghbal).

    Under prior × likelihood^k, the posterior mean tends to the maximum-likelihood estimate, and
    k times the posterior covariance to that estimate's covariance.

    Parameters
    ----------
    slope_cols : list of labels or positions, optional
        Features that also get a random slope, correlated with the intercept; at most five.
    offset_col : label or position, optional
        Added to the linear predictor, such as the log of the exposure.
    trials_col : label or position, optional
        Binomial trials; y then holds the successes. Without it y is 0 or 1.
    family : {"poisson", "binomial", "gaussian"}, default="poisson"
        With the log, logit or identity link.
    n_clones : "auto" or int, default="auto"
        k. `"auto"` tries 5, 25, 125 and so on, until the diagnostics are small.
    sampler : {"auto", "marginal", "latent"}, default="auto"
        `"marginal"` integrates the effects out, at a cost free of k. `"latent"` samples them in
        every clone, as the paper does. `"auto"` is marginal, except for counts with three or
        more slopes, where quadrature is coarse.
    prior : "auto", "vague" or CloningPrior, default="auto"
        It fades as 1/k.
    n_warmup, thin : int, optional
        By default 50 sweeps are discarded, and draws are thinned only if many are rejected.
    group_col, fit_intercept, n_draws, n_chains, n_jobs, verbose, random_state
        As in `RandomInterceptSMCMC`.

    Attributes
    ----------
    group_variance_ : float
        Of the random intercept.
    group_covariance_ : ndarray of shape (1 + n_slopes, 1 + n_slopes)
        Of the effects, in the order of the columns of `random_effects_`.
    residual_variance_ : float
        For the Gaussian family only.
    random_effects_ : DataFrame of shape (n_groups, 1 + n_slopes)
        Conditional modes.
    n_clones_ : int
        The k of the final run.
    cloning_diagnostics_ : DataFrame
        A row for each k tried: `max_eigenvalue`, `mse` and `one_minus_r2`.
    log_likelihood_, aic_, bic_, dcbic_ : float
        From the estimated maximum of the marginal likelihood. `dcbic_` equals `bic_`.
    dcaic_, dic_ : float
        Of the cloned marginal likelihood, so comparable only at one k.
    posterior_ : dict of ndarray of shape (n_chains, n_draws, ...)
        The cloned posterior, which is √k times narrower than the errors in `summary`.
    intercept_, coef_, coef_names_
        As in `RandomInterceptSMCMC`.
    """

    _prior_type = CloningPrior
    _families = ("poisson", "binomial", "gaussian")

    def __init__(
        self,
        *,
        group_col: Column | None = None,
        slope_cols: Sequence[Column] | None = None,
        offset_col: Column | None = None,
        trials_col: Column | None = None,
        family: str = "poisson",
        n_clones: int | str = "auto",
        sampler: str = "auto",
        fit_intercept: bool = True,
        prior: str | CloningPrior = "auto",
        n_draws: int = 1000,
        n_warmup: int | None = None,
        n_chains: int = 4,
        thin: int | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.group_col = group_col
        self.slope_cols = slope_cols
        self.offset_col = offset_col
        self.trials_col = trials_col
        self.family = family
        self.n_clones = n_clones
        self.sampler = sampler
        self.fit_intercept = fit_intercept
        self.prior = prior
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.n_chains = n_chains
        self.thin = thin
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def _check_arguments(self) -> None:
        super()._check_arguments()
        check_option("sampler", self.sampler, ("auto", "marginal", "latent"))
        k = self.n_clones
        if not (k == "auto" if isinstance(k, str) else is_integer(k) and k >= 1):
            raise ValueError(f"n_clones must be 'auto' or an integer of at least 1; got {k!r}.")

    def _roles(self) -> Roles:
        slopes = column_list(self.slope_cols)
        return replace(self._exposure_roles(), group=self.group_col, slopes=slopes)

    def _check_structure(self, design: Design) -> None:
        n_slopes = design.rows.Z.shape[1] - 1
        if n_slopes and not design.rows.n_groups:
            raise ValueError("slope_cols needs groups. Name their column in group_col.")
        if n_slopes >= grouped.MOST_EFFECTS:
            raise ValueError(
                f"slope_cols gives {n_slopes} random slopes, and the limit is "
                f"{grouped.MOST_EFFECTS - 1}, as quadrature grows exponentially. Name fewer."
            )
        super()._check_structure(design)
        rows = design.rows
        if self.family == "binomial" and rows.n_groups == len(rows) and rows.trials.max() <= 1:
            warn(
                "Every group has a single 0/1 response, so group_variance is not identified and "
                "not estimable. Check that the right column holds the groups."
            )

    def _fit(self, design: Design, seed: np.random.SeedSequence) -> None:
        rows, (n, k) = design.rows, design.rows.X.shape
        response, standard = StandardResponse(design.y, np.zeros(k), 1.0), design
        if self.family == "gaussian":
            response = standardize_response(design, self.fit_intercept)
            standard = Design(design.schema, replace(rows, offset=np.zeros(n)), response.values)
        cells, pooled = self._make_cells(standard, rows.groups)
        cells = cells._replace(constant=cells.constant - n * np.log(response.scale))
        model = grouped.make_model(cells, rows.Z.shape[1] if rows.n_groups else 0)
        if not grouped.n_parameters(model):
            raise ValueError("The model has no parameter. Add features, an intercept or groups.")
        prior = self._normal_prior(model, response, pooled.null)
        model, peak, error = refine_rule(model, prior, grouped.starting_point(model, pooled.theta))
        if error > 0.5:
            warn(
                f"Quadrature has not settled: the log-likelihood may be off by {error:.1f}. The "
                "effects are very large or many; use fewer slopes.",
                ConvergenceWarning,
            )
        lost = unresolved(model, prior, peak, lambda psi: self._reported(model, response, psi))
        runs, enough = self._run(model, prior, peak, seed, estimable=not lost.any())
        center = grouped.mean_point(model, runs[-1].psi)
        self._store_draws(model, response, runs)
        self._store_effects(model, response.scale, center)
        self._store_estimates(model)
        self._measure_likelihood(model, design, runs[-1], center)
        if lost.any():
            warn(
                f"{listed(np.array(self._estimates_.names)[lost].tolist())} is not estimable: its "
                "variance does not fall as the clones grow in number, so the data do not identify "
                "it and its value comes from the prior. Simplify the model."
            )
        elif not enough:
            warn(
                f"The cloning diagnostics are still large at {self.n_clones_} clones. See "
                "cloning_diagnostics_, and raise n_clones or simplify the model.",
                ConvergenceWarning,
            )
        else:
            self._check_convergence(", or raise n_clones")

    def _normal_prior(self, model: Model, response: StandardResponse, null: Floats) -> NormalPrior:
        prior, k = self._fixed_prior(), len(null)
        precision: Floats = np.eye(k) / 10.0**2
        mean, effect_scale = null, 2.5
        if prior is not None:
            to_user, effect_scale = self._schema_.basis.to_user, prior.group_scale / response.scale
            wanted = np.linalg.lstsq(to_user, np.full(len(to_user), prior.coef_mean))[0]
            mean = (wanted - response.pooled) / response.scale
            precision, _ = response.normal_prior(to_user, prior.coef_variance)
        scales = np.full(grouped.n_parameters(model) - k, effect_scale)
        if model.cells.family == GAUSSIAN:
            scales[-1] = 3.0  # of log σ, about that of the pooled residuals
        return NormalPrior(np.r_[mean, 0 * scales], block_diag(precision, np.diag(scales**-2.0)))

    def _run(
        self,
        model: Model,
        prior: NormalPrior,
        peak: Peak,
        seed: np.random.SeedSequence,
        estimable: bool,
    ) -> tuple[list[Run], bool]:
        coarse = model.q > 3 and model.cells.family != GAUSSIAN
        sample_effects = self.sampler == "latent" or (self.sampler == "auto" and coarse)
        chain_type = latent.LatentChain if sample_effects else MarginalChain
        settings = self._chain_settings(seed, n_warmup=50)
        short = replace(settings, n_draws=max(self.n_draws // 4, min(self.n_draws, 100)))

        def run(peak: Peak, n_clones: int, final: bool) -> Run:
            if sample_effects and n_clones * model.modes.size > latent.MOST_EFFECTS:
                raise ValueError(
                    f"sampler='latent' is limited to {latent.MOST_EFFECTS} effects over all "
                    f"clones, and needs {n_clones * model.modes.size}. Use sampler='marginal'."
                )
            length = settings if final else short
            return run_clones(model, prior, peak, n_clones, chain_type, length, self.thin is None)

        if isinstance(self.n_clones, str):
            schedule = AUTOMATIC_CLONES[: 2 if not estimable else 3 if sample_effects else None]
            return raise_clones(model, prior, peak, run, schedule)
        n_clones = int(self.n_clones)
        return [run(find_peak(model, prior, n_clones, peak.psi), n_clones, True)], True

    def _variances(self, model: Model, scale: float, psi: Floats) -> dict[str, Floats]:
        """In the user's units, for ψ shaped (chain, draw, parameter)."""
        factor = scale * self._schema_.slope_basis.to_user @ grouped.effect_factor(model, psi)
        covariance = factor @ np.swapaxes(factor, -1, -2)
        variances: dict[str, Floats] = {"group_variance": covariance[..., 0, 0]}
        if model.q > 1:
            variances["group_covariance"] = covariance
        if model.cells.family == GAUSSIAN:
            variances["residual_variance"] = scale**2 * np.exp(2 * psi[..., -1])
        return variances

    def _reported(self, model: Model, response: StandardResponse, psi: Floats) -> Floats:
        """The summary's rows for each ψ in a stack, up to constants."""
        theta = response.scale * psi[None, :, : len(response.pooled)]
        variances = self._variances(model, response.scale, psi[None])
        return stack_draws([theta @ self._schema_.basis.to_user.T, *variances.values()])[0]

    def _store_draws(self, model: Model, response: StandardResponse, runs: list[Run]) -> None:
        psi, scale, k = runs[-1].psi, response.scale, len(response.pooled)
        self.n_clones_ = runs[-1].n_clones
        self.cloning_diagnostics_ = pd.DataFrame(
            [run.diagnostics for run in runs],
            index=pd.Index([run.n_clones for run in runs], name="n_clones"),
            columns=["max_eigenvalue", "mse", "one_minus_r2"],
        )
        theta = response.coefficients(psi[..., :k])
        self._set_posterior(theta, self._variances(model, scale, psi))
        coefficients = Coefficients.from_draws(theta)
        spread = self.n_clones_ * coefficients.covariance
        self._set_coefficients(replace(coefficients, covariance=spread))

    def _store_effects(self, model: Model, scale: float, center: Floats) -> None:
        factor = scale * grouped.effect_factor(model, center)
        modes, tilt, covariance = (
            part[: len(self._schema_.labels)] for part in grouped.conditional_effects(model, center)
        )
        population = factor @ factor.T
        self._set_effects(GroupEffects(scale * modes, tilt, scale**2 * covariance, population))
        to_user = self._schema_.slope_basis.to_user
        self.group_covariance_ = to_user @ population @ to_user.T
        self.group_variance_ = float(self.group_covariance_[0, 0])

    def _store_estimates(self, model: Model) -> None:
        effects = self._schema_.effect_names
        pairs = list(zip(*np.tril_indices(model.q), strict=True))[1:]
        others = {"group_variance": (self.group_variance_, ROOT)}
        for a, b in pairs:
            name = f"group_covariance[{effects[b]}, {effects[a]}]"
            others[name] = (self.group_covariance_[a, b], ROOT if a == b else LINEAR)
        if model.cells.family == GAUSSIAN:
            self.residual_variance_ = float(self.posterior_["residual_variance"].mean())
            others["residual_variance"] = (self.residual_variance_, LOG)
        values, powers = zip(*others.values(), strict=True)
        std_errors = np.sqrt(self.n_clones_) * self._posterior_stds()
        self._set_estimates(
            Estimates(
                ["intercept", *self.coef_names_, *others],
                np.r_[self.intercept_, self.coef_, values],
                std_errors,
                np.r_[np.full(1 + len(self.coef_), LINEAR), powers],
            )
        )

    def _measure_likelihood(self, model: Model, design: Design, run: Run, center: Floats) -> None:
        cloned, size = run.n_clones * run.log_likelihoods, grouped.n_parameters(model)
        maximum = float(cloned.mean() + size / 2) / run.n_clones
        response = identify_response(design.y, design.rows.groups)
        discrete = model.cells.family != GAUSSIAN
        self._set_likelihood(Likelihood(maximum, size, len(design.y), response, discrete))
        self.dcbic_ = self.bic_
        self.dcaic_ = float(-2 * cloned.mean() + 2 * cloned.var(ddof=1))
        at_mean = run.n_clones * grouped.evaluate(model, center).value
        self.dic_ = float(-4 * cloned.mean() + 2 * at_mean)

    def _draw_latent(self, rows: Rows, n_samples: int, rng: np.random.Generator) -> Floats:
        fitted = self._coefficients_, self._effects_
        return draw_grouped_latent(*fitted, rows.X, rows.Z, rows.groups, n_samples, rng)

    def _quantiles(self, rows: Rows, levels: Floats) -> Floats:
        if self._family != GAUSSIAN:
            return super()._quantiles(rows, levels)
        latent = self._latent(rows)
        std = np.sqrt(latent.variance + self.residual_variance_)
        return (latent.mean + rows.offset)[:, None] + np.outer(std, ndtri(levels))

    def _sample(self, rows: Rows, n_samples: int, rng: np.random.Generator) -> Floats:
        if self._family != GAUSSIAN:
            return super()._sample(rows, n_samples, rng)
        mean = self._draw_latent(rows, n_samples, rng) + rows.offset[:, None]
        return rng.normal(mean, np.sqrt(self.residual_variance_))
