"""The spatial GLMM."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skmixed.base.glmm import GeneralizedModel
from skmixed.checks.maps.axis_order import check_axis_order
from skmixed.checks.maps.far_points import warn_of_far_points
from skmixed.checks.maps.many_effects import check_effects, count_effects
from skmixed.checks.maps.single_site import warn_of_single_site
from skmixed.checks.overdispersion import check_counts
from skmixed.checks.smooths import check_smooths
from skmixed.checks.structure import Structure
from skmixed.checks.unused_options import warn_of_unused_options
from skmixed.core.arguments import (
    check_flag,
    check_integer,
    check_option,
    check_positive,
    seed_sequence,
)
from skmixed.core.parallel import progress_bar
from skmixed.core.rows import Rows
from skmixed.core.saving import public
from skmixed.core.typing import Column, Seed
from skmixed.design.records import Design
from skmixed.design.roles import column_list
from skmixed.methods.spatial.checking import check_outcome, thinned
from skmixed.methods.spatial.fit import fit_without_field, spatial_fit
from skmixed.methods.spatial.fitting import ALGORITHMS, PAPERS_FAMILIES, Settings, fit_map, read_map
from skmixed.methods.spatial.posing import pose
from skmixed.methods.spatial.prediction.predictive import SpatialPredictive
from skmixed.methods.spatial.simulation import MOST_EXACT_POINTS
from skmixed.methods.spatial.sites import METRICS
from skmixed.prediction.generalized import GeneralizedPredictive
from skmixed.results.records import Fit


@public
class SpatialGLMM_APEM(GeneralizedModel):
    """A response over a Matérn field (Hosseini and Karimi).

    The link of the mean is x'β + offset + w(site), where w is a Gaussian field. Rows at one
    place share its value.

    Parameters
    ----------
    formula : str, optional
        As in `MixedGLM`, such as `"catch ~ s(depth) + (1 | vessel)"`. Groups and smooths may have
        1500 effects in all, or 500 on a map of over 1500 sites; and rows × effects may be 4e7.
    coord_cols : list of one to three labels or positions, optional
        The coordinates. They are not features.
    offset_col, trials_col
        As in `DataCloningGLMM`.
    family : str, default="poisson"
        Or `"binomial"`, `"gaussian"`, `"negative_binomial"`, `"gamma"` or `"tweedie"`, each with
        its default link of `MixedGLM`.
    algorithm : {"auto", "apem", "qpem", "aemg", "mcemg", "laplace"}, default="auto"
        `"auto"` starts from `"apem"`, and finishes on the full likelihood up to 1500 sites and
        on a near-neighbour one up to 50,000. With `refine=False`, `radius` or `n_neighbors` it
        means `"apem"`. That and `"qpem"` use pairs of sites, and take any number. The others use
        the full likelihood, and take up to 3000 sites (`"mcemg"`: 1000). Only `"auto"` and
        `"laplace"` fit the last four families, groups or smooths; `"auto"` then never uses pairs.
    refine : bool, default=True
        False gives `"apem"` as printed, which is biased where sites hold little information.
        An algorithm that cannot use this, `radius` or `n_neighbors` warns if it is set.
    nu : float or "auto", default=1.5
        The Matérn smoothness: any positive number, or infinity. `"auto"` chooses among 0.25, 0.5,
        1, 1.5, 2.5, 5 and infinity by the likelihood, at the cost of three or four fits.
    nugget : bool, default=False
        Whether each site also has an independent effect. A Gaussian y always has an error, and
        this adds to it only if rows share sites.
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
    missing, handle_unknown
        As in `MixedGLM`.
    fit_intercept, verbose
        As in `RandomInterceptSMCMC`.

    Attributes
    ----------
    spatial_variance_, length_scale_, nugget_ : float
        σ², φ in the coordinates' units (scikit-learn's length scale), and the nugget's variance.
        For a Gaussian y without a separate effect of each site, that is the error's.
    nu_ : float
    residual_variance_, shape_, dispersion_, power_ : float
        As in `MixedGLM`, for the families that have them.
    random_effects_, factor_effects_, factor_covariances_, group_covariance_, group_variance_
        As in `MixedGLM`, if the formula has groups.
    n_iter_ : int
        Iterations of the algorithm.
    converged_ : bool
        If False, `fit` has warned.
    log_likelihood_, aic_, bic_ : float
        For a pairwise fit, the composite likelihood and its criteria. Those criteria, and
        any fit's standard errors, can cost more than the fit, so they wait until first needed.
    intercept_, coef_, coef_names_
        As in `RandomInterceptSMCMC`.
    """

    _families = (*PAPERS_FAMILIES, "gaussian", "negative_binomial", "gamma", "tweedie")
    _structure = Structure(
        groups=False, several_factors=True, slopes=True, any_blocks=True, smooths=True
    )
    _overdispersion_remedy = (
        "Rows at one site share their effect, so look for a missing feature, or pool each site's "
        "rows and set nugget=True. For counts, set family='negative_binomial'."
    )

    def __init__(
        self,
        formula: str | None = None,
        *,
        coord_cols: Sequence[Column] | None = None,
        offset_col: Column | None = None,
        trials_col: Column | None = None,
        family: str = "poisson",
        algorithm: str = "auto",
        refine: bool = True,
        nu: float | str = 1.5,
        nugget: bool = False,
        metric: str = "euclidean",
        radius: float | None = None,
        n_neighbors: int | None = None,
        fit_intercept: bool = True,
        missing: str = "raise",
        handle_unknown: str = "error",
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
        self.missing = missing
        self.handle_unknown = handle_unknown
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def _predictive(self, uncertain: bool = True) -> GeneralizedPredictive:
        model = super()._predictive(uncertain)
        if not isinstance(model, SpatialPredictive):
            return model
        return replace(model, predictor=replace(model.predictor, n_jobs=self.n_jobs))

    def _read(self, X: Any, groups: Any, effects: bool = True, exposure: bool = True) -> Rows:
        rows = super()._read(X, groups, effects, exposure)
        field = getattr(self._fit_.predictive.predictor, "field", None)
        if effects and field is not None:
            points = field.frame.points(rows.coords)
            warn_of_far_points(points, field.corner, self._fit_.schema.roles.coords)
        return rows

    def _check_arguments(self) -> None:
        super()._check_arguments()
        check_option("algorithm", self.algorithm, ALGORITHMS)
        check_option("metric", self.metric, METRICS)
        check_flag("refine", self.refine)
        check_flag("nugget", self.nugget)
        if isinstance(self.nu, str):
            check_option("nu, unless it is a number,", self.nu, ("auto",))
        elif self.nu != np.inf:
            check_positive("nu", self.nu)
        if self.radius is not None:
            check_positive("radius", self.radius)
        if self.n_neighbors is not None:
            check_integer("n_neighbors", self.n_neighbors, 1)
        if len(column_list(self.coord_cols)) > 3:
            raise ValueError(f"coord_cols takes one to three columns; got {self.coord_cols!r}.")

    def _fit(self, design: Design) -> Fit:
        settings = Settings(
            self.family,
            self.family in PAPERS_FAMILIES and not count_effects(design),
            self.algorithm,
            bool(self.refine),
            None if isinstance(self.nu, str) else float(self.nu),
            bool(self.nugget),
            self.metric,
            self.radius,
            self.n_neighbors,
            seed_sequence(self.random_state),
            self.n_jobs,
        )
        settings.check_model()
        warn_of_unused_options(self, *settings.unused_options())
        check_axis_order(self._coord_names(design.schema.roles.coords), self.metric)
        where = read_map(settings, design.rows.coords)
        warn_of_single_site(design.rows.coords.shape[1], len(where.points))
        n_sites = len(where.points)
        with progress_bar(self.verbose, "Fitting") as bar:
            if where.frame is None:
                return fit_without_field(design, settings, bar.update)
            check_effects(design, n_sites, n_sites > MOST_EXACT_POINTS)
            posed = pose(design, self.family, where.sites)
            outcome = fit_map(settings, posed, where, bar.update)
        check_outcome(outcome, settings, posed.scale)
        fit = spatial_fit(design, settings, where.sites, posed, outcome)
        # Unless rows share sites, extra scatter is a missing field or a nugget.
        if n_sites < len(design.rows):
            check_counts(thinned(design), fit, self._overdispersion_remedy)
        check_smooths(thinned(design), fit)
        return fit

    def _coord_names(self, columns: tuple[Column, ...]) -> list[Column]:
        """Their names, also where they were given by position."""
        names = getattr(self, "feature_names_in_", None)
        return [c if names is None or isinstance(c, str) else names[c] for c in columns]
