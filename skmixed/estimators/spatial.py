"""The spatial GLMM."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skmixed._arguments import check_flag, check_integer, check_option, check_positive, generator
from skmixed._linalg import row_products
from skmixed._messages import warn
from skmixed._parallel import progress_bar
from skmixed._saving import public
from skmixed._typing import Column, Flags, Floats, Ints, Seed
from skmixed.design.reading import column_list
from skmixed.design.records import Design, Roles, Rows
from skmixed.estimators.base import refusing_overflow
from skmixed.estimators.glmm import GeneralizedModel
from skmixed.estimators.records import (
    LINEAR,
    LOG,
    ROOT,
    Estimates,
    Likelihood,
    fingerprint,
    identify_response,
)
from skmixed.likelihood.families import Cells
from skmixed.prediction.counts import draw_counts
from skmixed.prediction.latent import Coefficients, Latent
from skmixed.spatial import dense
from skmixed.spatial.algorithms import aemg, apem, fieldless, laplace, mcemg, qpem
from skmixed.spatial.kriging import Field, Kriging
from skmixed.spatial.pairs import Pairs, choose_pairs
from skmixed.spatial.problem import Fit, Problem, starting_point
from skmixed.spatial.propagation import fit_field
from skmixed.spatial.simulation import simulate_field
from skmixed.spatial.sites import METRICS, Frame, Neighbours, find_sites

_ALGORITHMS = {"apem": apem, "qpem": qpem, "aemg": aemg, "mcemg": mcemg, "laplace": laplace}
_MOST_SITES = {"aemg": dense.MOST_SITES, "laplace": dense.MOST_SITES, "mcemg": mcemg.MOST_SITES}
_DEFERRED = ("aic_", "bic_", "_coefficients_", "_estimates_", "_likelihood_")


@public
class SpatialGLMM_APEM(GeneralizedModel):
    """Counts or prevalence over a Matérn field (Hosseini and Karimi).

    The link of the mean is x'β + offset + w(site), where w is a Gaussian field. Rows at one
    place share its value.

    Parameters
    ----------
    coord_cols : list of one to three labels or positions, optional
        The coordinates. They are not features.
    offset_col, trials_col
        As in `DataCloningGLMM`.
    family : {"poisson", "binomial"}, default="poisson"
        With the log or logit link.
    algorithm : {"apem", "qpem", "aemg", "mcemg", "laplace"}, default="apem"
        The first two use pairs of sites, and take any number. The others use the full
        likelihood, and take up to 3000 sites (`"mcemg"`: 1000).
    refine : bool, default=True
        False gives `"apem"` as printed, which is biased where sites hold little information.
    nu : float, default=1.5
        The Matérn smoothness: any positive number, or infinity.
    nugget : bool, default=False
        Whether each site also has an independent effect.
    metric : {"euclidean", "lonlat"}, default="euclidean"
        `"lonlat"` takes longitude, then latitude, in degrees; distances are then chords in km.
    radius : float, optional
        For `"apem"` and `"qpem"`: use the pairs within this distance.
    n_neighbors : int, optional
        For the same two: pair each site with this many nearest. With neither limit, pairs are at
        neighbour ranks 1 to 4, 8, 16 and so on.
    n_jobs : int, optional
        Threads for the pairs and the neighbours. It never changes the result.
    random_state : int, RandomState or Generator, optional
        For `"mcemg"`; the other algorithms are deterministic.
    fit_intercept, verbose
        As in `RandomInterceptSMCMC`.

    Attributes
    ----------
    spatial_variance_, length_scale_, nugget_ : float
        σ², φ in the coordinates' units (scikit-learn's length scale), and the nugget's variance.
    n_iter_ : int
        Iterations of the algorithm.
    converged_ : bool
        If False, `fit` has warned.
    log_likelihood_, aic_, bic_ : float
        For a pairwise fit, the composite likelihood and its criteria. The criteria and the
        standard errors can cost more than the fit, so they are computed when first needed.
    intercept_, coef_, coef_names_
        As in `RandomInterceptSMCMC`.
    """

    _families = ("poisson", "binomial")

    def __init__(
        self,
        *,
        coord_cols: Sequence[Column] | None = None,
        offset_col: Column | None = None,
        trials_col: Column | None = None,
        family: str = "poisson",
        algorithm: str = "apem",
        refine: bool = True,
        nu: float = 1.5,
        nugget: bool = False,
        metric: str = "euclidean",
        radius: float | None = None,
        n_neighbors: int | None = None,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        verbose: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.coord_cols = coord_cols
        self.offset_col = offset_col
        self.trials_col = trials_col
        self.family = family
        self.algorithm = algorithm
        self.refine = refine
        self.nu = nu
        self.nugget = nugget
        self.metric = metric
        self.radius = radius
        self.n_neighbors = n_neighbors
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def __getattr__(self, name: str) -> Any:
        if name in _DEFERRED:
            self._measure_uncertainty()
        return object.__getattribute__(self, name)

    def __getstate__(self) -> dict[str, Any]:
        self._measure_uncertainty()
        return super().__getstate__()

    def _check_arguments(self) -> None:
        super()._check_arguments()
        check_option("algorithm", self.algorithm, _ALGORITHMS)
        check_option("metric", self.metric, METRICS)
        check_flag("refine", self.refine)
        check_flag("nugget", self.nugget)
        if self.nu != np.inf:
            check_positive("nu", self.nu)
        if self.radius is not None:
            check_positive("radius", self.radius)
        if self.n_neighbors is not None:
            check_integer("n_neighbors", self.n_neighbors, 1)
        if len(column_list(self.coord_cols)) > 3:
            raise ValueError(f"coord_cols takes one to three columns; got {self.coord_cols!r}.")

    def _roles(self) -> Roles:
        return replace(self._exposure_roles(), coords=column_list(self.coord_cols))

    def _takes_groups(self) -> bool:
        return False

    def _check_groups(self, groups: Any) -> None:
        if groups is not None:
            raise ValueError(
                "SpatialGLMM_APEM takes no groups: its random effect comes from coord_cols. "
                "Pass groups to the splitter only."
            )

    def _check_structure(self, design: Design) -> None:
        if not design.rows.coords.shape[1]:
            warn(
                "No coordinates were given, so the model has no random effect. Name their "
                "columns in coord_cols."
            )

    def _fit(self, design: Design, seed: np.random.SeedSequence) -> None:
        rows, k = design.rows, design.rows.X.shape[1]
        points: Floats = np.zeros((1, 1))
        sites: Ints = np.zeros(len(rows), dtype=np.intp)
        if rows.coords.shape[1]:
            frame, points, sites = find_sites(rows.coords, self.metric)
            self._check_sites(len(points))
        cells, pooled = self._make_cells(design, sites)
        if len(points) > 1:
            fit, stuck, pairs = self._fit_with_field(cells, frame, points, pooled.theta, seed)
        else:
            fit, stuck, pairs = fieldless.fit(cells, pooled.theta), np.zeros(k, dtype=bool), ""
            self._field_: Field | None = None
            self.spatial_variance_ = self.length_scale_ = self.nugget_ = 0.0
        self._theta_ = fit.parameters[:k]
        self._set_coef(self._theta_)
        self.n_iter_, self.converged_ = fit.n_iter, fit.converged
        self.log_likelihood_ = float(fit.log_likelihood)
        response = identify_response(design.y, sites)
        likelihood = Likelihood(self.log_likelihood_, np.nan, len(rows), response, True, pairs)
        self._pending_ = (fit, stuck, likelihood)
        if not fit.converged:
            warn(
                f"algorithm={self.algorithm!r} has not converged after {fit.n_iter} iterations. "
                "Try another algorithm, another nu, or the other setting of nugget.",
                ConvergenceWarning,
            )

    def _fit_with_field(
        self,
        cells: Cells,
        frame: Frame,
        points: Floats,
        theta: Floats,
        seed: np.random.SeedSequence,
    ) -> tuple[Fit, Flags, str]:
        """Also returns the parameters on a boundary, and the fingerprint of any pairs."""
        neighbours = Neighbours(points, frame.tolerance)
        pairs = self._choose_pairs(frame, points, neighbours)
        with progress_bar(self.verbose, "Fitting") as bar:
            given = (cells, points, neighbours, pairs, float(self.nu), bool(self.nugget))
            problem = Problem(*given, seed, self.n_jobs, bar.update)
            fit = self._algorithm()(problem, starting_point(problem, theta))
        self._field_ = fit_field(problem, frame, fit.parameters, fit.mode)
        covariance, stuck = self._field_.covariance, problem.stuck(fit.parameters)
        self.spatial_variance_, self.nugget_ = covariance.variance, covariance.nugget
        self.length_scale_ = covariance.length_scale * frame.unit
        self._warn_of_boundaries(bool(stuck[problem.k]), bool(stuck[problem.k + 1]))
        if self.algorithm in _MOST_SITES:
            return fit, stuck, ""
        return fit, stuck, fingerprint(pairs.first.astype(float) * len(points) + pairs.second)

    def _algorithm(self) -> Any:
        if self.algorithm == "apem" and not self.refine:
            return apem.fit_as_printed
        return _ALGORITHMS[self.algorithm].fit

    def _check_sites(self, n_sites: int) -> None:
        if n_sites > _MOST_SITES.get(self.algorithm, n_sites):
            raise ValueError(
                f"algorithm={self.algorithm!r} is dense, and limited to "
                f"{_MOST_SITES[self.algorithm]} sites; there are {n_sites}. Use algorithm='apem'."
            )
        if n_sites == 1:
            warn(
                "All rows are at one site, so the spatial variance is not identified and the "
                "model has no random effect. Check coord_cols."
            )

    def _choose_pairs(self, frame: Frame, points: Floats, neighbours: Neighbours) -> Pairs:
        if self.algorithm in _MOST_SITES:  # these need pairs only for their starting values
            return choose_pairs(points, neighbours, None, None, self.n_jobs)
        radius = None if self.radius is None else self.radius / frame.unit
        pairs = choose_pairs(points, neighbours, radius, self.n_neighbors, self.n_jobs)
        if radius is not None:
            n_alone = len(points) - len(np.union1d(pairs.first, pairs.second))
            remedy = f"within radius={self.radius!r}. Raise it, or leave it unset."
            if n_alone == len(points):
                raise ValueError(f"No two sites are {remedy}")
            if n_alone:
                warn(f"{n_alone} site(s) do not enter the estimates, as no other is {remedy}")
        return pairs

    def _warn_of_boundaries(self, variance: bool, length_scale: bool) -> None:
        if variance and self.spatial_variance_ < 1:
            warn(
                "The spatial variance ended on its boundary at zero: the data show no spatial "
                "pattern, and length_scale_ means nothing. A model without coordinates will do."
            )
        elif variance:
            warn(
                f"The spatial variance ended on its upper boundary, {self.spatial_variance_:g}: "
                "the data fix neither it nor the size of the coefficients. Pool rows into sites "
                "with several trials, or try algorithm='laplace'."
            )
        elif length_scale:
            warn(
                f"The range ended on a boundary, at {self.length_scale_:g}: it is below the "
                "spacing of the sites or far beyond the map, so the data do not identify it. "
                "Try another nu, the other setting of nugget, or a larger radius."
            )

    def _measure_uncertainty(self) -> None:
        pending: tuple[Fit, Any, Likelihood] | None = vars(self).get("_pending_")
        if pending is None:
            return
        (fit, stuck, likelihood), k = pending, len(self._theta_)
        with refusing_overflow():
            covariance, n_parameters, freedom = fit.uncertainty()
        coefficients = Coefficients(self._theta_, covariance[:k, :k])
        others = ["spatial_variance", "length_scale", "nugget"][: len(stuck) - k]
        errors = np.where(stuck, np.nan, np.sqrt(np.abs(np.diag(covariance))))[k:]
        errors[1:2] *= self.length_scale_  # from that of its logarithm
        to_user = self._schema_.basis.to_user
        estimates = Estimates(
            ["intercept", *self.coef_names_, *others],
            np.r_[self.intercept_, self.coef_, [vars(self)[f"{name}_"] for name in others]],
            np.r_[np.sqrt(coefficients.variance_of(to_user)), errors],
            np.r_[np.full(len(to_user), LINEAR), [LOG, LOG, ROOT][: len(others)]],
            freedom,
        )
        self._coefficients_ = coefficients
        self._set_estimates(estimates)
        self._set_likelihood(replace(likelihood, n_parameters=n_parameters))
        self.__dict__.pop("_pending_", None)

    def _latent(
        self, rows: Rows, random_effects: bool = True, with_variance: bool = True
    ) -> Latent:
        return self._latent_at(rows.X, rows.coords if random_effects else None, with_variance)

    def _latent_at(self, X: Floats, coords: Floats | None, with_variance: bool = True) -> Latent:
        field = self._field_
        mean, spread = row_products(X, self._theta_), np.zeros_like(X, shape=len(X))
        if coords is not None and field is not None:
            kriging = Kriging(field, self.n_jobs)
            targets = np.column_stack([field.values, field.features])
            carried, spread = kriging.carry(targets, kriging.locate(coords))
            mean, X = mean + carried[:, 0], X - carried[:, 1:]
        variance = spread + self._coefficients_.variance_of(X) if with_variance else spread
        return Latent(mean, variance, spread)

    def _draw_latent(self, rows: Rows, n_samples: int, rng: np.random.Generator) -> Floats:
        errors = self._coefficients_.draw_errors(n_samples, rng)
        latent = rows.X @ (self._theta_[:, None] + errors)
        if self._field_ is None:
            return latent
        return latent + Kriging(self._field_, self.n_jobs).draw(rows.coords, errors, rng)

    def _field_at(self, coords: Floats) -> tuple[Floats, Floats]:
        """The field's mean, and the standard deviation of the link at the average features."""
        assert self._field_ is not None
        average = np.tile(self._field_.features.mean(axis=0), (len(coords), 1))
        latent = self._latent_at(average, coords)
        return latent.mean - average @ self._theta_, np.sqrt(latent.variance)

    def _residual_replicates(self, rows: Rows, y: Floats) -> tuple[Floats, Ints]:
        if self._field_ is None:
            return super()._residual_replicates(rows, y)
        rng, field = generator(0), self._field_
        frame, points, sites = find_sites(rows.coords, field.frame.metric)
        drawn = simulate_field(points * frame.unit / field.frame.unit, field.covariance, 100, rng)
        eta = drawn[sites] + (rows.X @ self._theta_ + rows.offset)[:, None]
        replicates = np.column_stack([y, draw_counts(self._family, eta, rows.trials[:, None], rng)])
        return self._residuals(rows, replicates), sites // 4  # neighbours in the sites' order
