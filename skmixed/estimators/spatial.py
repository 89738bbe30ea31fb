"""The spatial GLMM."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skmixed.base.attributes import uncertainty_attributes
from skmixed.base.glmm import GeneralizedModel
from skmixed.base.model import refusing_overflow
from skmixed.base.records import (
    LINEAR,
    LOG,
    ROOT,
    Deferred,
    Estimates,
    Fit,
    Likelihood,
    fingerprint,
    identify_response,
)
from skmixed.base.structure import Structure
from skmixed.core.arguments import (
    check_flag,
    check_integer,
    check_option,
    check_positive,
    seed_sequence,
)
from skmixed.core.messages import warn
from skmixed.core.parallel import progress_bar
from skmixed.core.saving import public
from skmixed.core.typing import Column, Flags, Floats, Ints, Seed
from skmixed.design.reading import column_list
from skmixed.design.records import Design
from skmixed.likelihood.families import Cells
from skmixed.prediction.generalized import GeneralizedPredictive
from skmixed.prediction.latent import Coefficients
from skmixed.spatial import dense
from skmixed.spatial.algorithms import aemg, apem, fieldless, laplace, mcemg, qpem
from skmixed.spatial.kriging import Field
from skmixed.spatial.pairs import Pairs, choose_pairs
from skmixed.spatial.predictive import FieldPredictor, SpatialPredictive
from skmixed.spatial.problem import Problem, Solution, starting_point
from skmixed.spatial.propagation import fit_field
from skmixed.spatial.sites import METRICS, Frame, Neighbours, find_sites

_ALGORITHMS = {"apem": apem, "qpem": qpem, "aemg": aemg, "mcemg": mcemg, "laplace": laplace}
_MOST_SITES = {"aemg": dense.MOST_SITES, "laplace": dense.MOST_SITES, "mcemg": mcemg.MOST_SITES}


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
    _structure = Structure(groups=False)

    def __init__(
        self,
        formula: str | None = None,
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
        self.formula = formula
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

    @property
    def aic_(self) -> float:
        return float(self._deferred("aic_"))

    @property
    def bic_(self) -> float:
        return float(self._deferred("bic_"))

    @property
    def coef_covariance_(self) -> Any:
        return self._deferred("coef_covariance_")

    def _deferred(self, name: str) -> Any:
        return uncertainty_attributes(self._fit_.whole())[name]

    def _predictive(self, uncertain: bool = True) -> GeneralizedPredictive:
        model = cast(SpatialPredictive, super()._predictive(uncertain))
        return replace(model, predictor=replace(model.predictor, n_jobs=self.n_jobs))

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

    def _fit(self, design: Design) -> Fit:
        rows, k = design.rows, design.rows.X.shape[1]
        seed = seed_sequence(self.random_state)
        if not rows.coords.shape[1]:
            warn(
                "No coordinates were given, so the model has no random effect. Name their "
                "columns in coord_cols."
            )
        points: Floats = np.zeros((1, 1))
        sites: Ints = np.zeros(len(rows), dtype=np.intp)
        if rows.coords.shape[1]:
            frame, points, sites = find_sites(rows.coords, self.metric)
            self._check_sites(len(points))
        cells, pooled = self._make_cells(design, sites)
        if len(points) > 1:
            fit, field, stuck, pairs = self._fit_with_field(
                cells, frame, points, pooled.theta, seed
            )
        else:
            fit, field = fieldless.fit(cells, pooled.theta), None
            stuck, pairs = np.zeros(k, dtype=bool), ""
        if not fit.converged:
            warn(
                f"algorithm={self.algorithm!r} has not converged after {fit.n_iter} iterations. "
                "Try another algorithm, another nu, or the other setting of nugget.",
                ConvergenceWarning,
            )
        response, value = identify_response(design.y, sites), float(fit.log_likelihood)
        covariance = _covariance_parameters(field)
        theta, names = fit.parameters[:k], list(covariance)[: len(stuck) - k]
        values = np.r_[design.schema.basis.to_user @ theta, [covariance[name] for name in names]]
        powers = np.r_[np.full(len(values) - len(names), LINEAR), [LOG, LOG, ROOT][: len(names)]]
        names = ["intercept", *design.schema.coef_names, *names]
        predictor = FieldPredictor(Coefficients(theta, np.full((k, k), np.nan)), field)
        estimated = Fit(
            design.schema,
            SpatialPredictive(predictor, self.family),
            Estimates(names, values, np.full(len(values), np.nan), powers),
            Likelihood(value, np.nan, len(rows), response, True, pairs),
        )
        attributes = {f"{name}_": value for name, value in covariance.items()}
        attributes |= {"n_iter_": fit.n_iter, "converged_": fit.converged, "log_likelihood_": value}
        rest = Deferred(partial(_with_uncertainty, estimated, fit, stuck))
        return replace(estimated, attributes=attributes, rest=rest)

    def _fit_with_field(
        self,
        cells: Cells,
        frame: Frame,
        points: Floats,
        theta: Floats,
        seed: np.random.SeedSequence,
    ) -> tuple[Solution, Field, Flags, str]:
        """Also returns the parameters on a boundary, and the fingerprint of any pairs."""
        neighbours = Neighbours(points, frame.tolerance)
        pairs = self._choose_pairs(frame, points, neighbours)
        with progress_bar(self.verbose, "Fitting") as bar:
            given = (cells, points, neighbours, pairs, float(self.nu), bool(self.nugget))
            problem = Problem(*given, seed, self.n_jobs, bar.update)
            fit = self._algorithm()(problem, starting_point(problem, theta))
        field, stuck = (
            fit_field(problem, frame, fit.parameters, fit.mode),
            problem.stuck(fit.parameters),
        )
        self._warn_of_boundaries(field, bool(stuck[problem.k]), bool(stuck[problem.k + 1]))
        if self.algorithm in _MOST_SITES:
            return fit, field, stuck, ""
        return (
            fit,
            field,
            stuck,
            fingerprint(pairs.first.astype(float) * len(points) + pairs.second),
        )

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

    def _warn_of_boundaries(self, field: Field, variance: bool, length_scale: bool) -> None:
        fitted = _covariance_parameters(field)
        if variance and fitted["spatial_variance"] < 1:
            warn(
                "The spatial variance ended on its boundary at zero: the data show no spatial "
                "pattern, and length_scale_ means nothing. A model without coordinates will do."
            )
        elif variance:
            warn(
                f"The spatial variance ended on its upper boundary, "
                f"{fitted['spatial_variance']:g}: "
                "the data fix neither it nor the size of the coefficients. Pool rows into sites "
                "with several trials, or try algorithm='laplace'."
            )
        elif length_scale:
            warn(
                f"The range ended on a boundary, at {fitted['length_scale']:g}: it is below the "
                "spacing of the sites or far beyond the map, so the data do not identify it. "
                "Try another nu, the other setting of nugget, or a larger radius."
            )


def _covariance_parameters(field: Field | None) -> dict[str, float]:
    if field is None:
        return {"spatial_variance": 0.0, "length_scale": 0.0, "nugget": 0.0}
    return {
        "spatial_variance": field.covariance.variance,
        "length_scale": field.covariance.length_scale * field.frame.unit,
        "nugget": field.covariance.nugget,
    }


def _with_uncertainty(fit: Fit, solution: Solution, stuck: Flags) -> Fit:
    predictive, to_user = cast(SpatialPredictive, fit.predictive), fit.schema.basis.to_user
    predictor, k = predictive.predictor, to_user.shape[1]
    with refusing_overflow():
        covariance, n_parameters, freedom = solution.uncertainty()
    coefficients = replace(predictor.coefficients, covariance=covariance[:k, :k])
    errors = np.where(stuck, np.nan, np.sqrt(np.abs(np.diag(covariance))))[k:]
    errors[1:2] *= _covariance_parameters(predictor.field)["length_scale"]  # from that of its log
    std_errors = np.r_[np.sqrt(coefficients.variance_of(to_user)), errors]
    return replace(
        fit,
        predictive=replace(predictive, predictor=replace(predictor, coefficients=coefficients)),
        estimates=replace(fit.estimates, std_errors=std_errors, degrees_of_freedom=freedom),
        likelihood=replace(cast(Likelihood, fit.likelihood), n_parameters=n_parameters),
    )
