"""The result of maximising a likelihood: exactly, by quadrature or by Laplace's approximation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from skmixed.core.typing import Floats
from skmixed.design.records import Design, Schema
from skmixed.design.response import standardize_response
from skmixed.families import Family
from skmixed.latent.cells import Cells
from skmixed.latent.covariances import Covariances
from skmixed.latent.integrators.exact import fit_gaussian
from skmixed.latent.integrators.laplace import fit_laplace
from skmixed.latent.integrators.quadrature.maximum import maximize
from skmixed.latent.maximum import TermsMaximum
from skmixed.prediction.fitted import quadrature_predictive
from skmixed.prediction.generalized import GeneralizedPredictive
from skmixed.prediction.latent import Coefficients
from skmixed.prediction.solved import solved_predictor
from skmixed.prediction.student import StudentPredictive
from skmixed.results.hypotheses import satterthwaite
from skmixed.results.records import LINEAR, LOG, ROOT, Estimates, Fit, Likelihood, identify_response
from skmixed.results.variances import variance_rows

# A negative binomial with less dispersion than this is a Poisson.
_NO_DISPERSION = 1e-8


@dataclass(frozen=True)
class Solution:
    """In the units of y, and in the bases of X and Z."""

    predictive: GeneralizedPredictive
    populations: list[Floats]
    # Of the free entries of `populations`, and then of the log dispersion; NaN if unknown.
    variance_covariance: Floats
    covariance_errors: Floats  # see `satterthwaite`
    log_likelihood: float
    method: str
    singular: bool
    converged: bool
    n_iter: int
    unidentified: bool = False
    misled: tuple[int, ...] = ()
    quadrature_error: float = 0.0
    restricted: tuple[float, ...] = ()  # see `Likelihood`


def _from_terms(
    design: Design, family: Family, maximum: TermsMaximum, theta: Floats, scale: float, method: str
) -> Solution:
    coefficients = Coefficients(theta, scale**2 * maximum.theta_covariance)
    predictor = solved_predictor(maximum, design.rows, coefficients, scale)
    errors, k = maximum.variance_errors * (np.nan if maximum.unidentified else 1.0), len(theta)
    errors[:-1] *= scale**2
    changes = (
        np.empty((0, k, k)) if maximum.covariance_errors is None else maximum.covariance_errors
    )
    return Solution(
        predictive=GeneralizedPredictive(predictor, family.name, scale**2 * maximum.dispersion),
        populations=[scale**2 * population for population in maximum.populations],
        variance_covariance=errors @ errors.T,
        covariance_errors=scale**2 * changes,
        log_likelihood=maximum.log_likelihood,
        method=method,
        singular=maximum.singular,
        converged=maximum.converged,
        n_iter=maximum.n_iter,
        unidentified=maximum.unidentified,
        misled=maximum.misled,
    )


def _student(
    design: Design, solution: Solution, maximum: TermsMaximum, scale: float
) -> StudentPredictive:
    covariances = Covariances([term for term in design.rows.terms if term.n_levels])
    errors, normal = maximum.variance_errors, solution.predictive
    return StudentPredictive(
        normal.predictor,
        normal.family_name,
        normal.dispersion,
        population_errors=tuple(covariances.by_term(covariances.matrix(scale**2 * errors[:-1]))),
        dispersion_errors=errors[-1].copy(),
    )


def solve_gaussian(
    design: Design, family: Family, reml: bool, n_jobs: int | None, tick: Callable[[], object]
) -> Solution:
    rows, response, basis = design.rows, standardize_response(design), design.schema.basis
    given = rows.X, response.values, rows.terms, rows.weights, reml
    maximum = fit_gaussian(*given, exact_errors=True, n_jobs=n_jobs, on_iteration=tick)
    theta, method = response.coefficients(maximum.theta), "REML" if reml else "maximum likelihood"
    solution = _from_terms(design, family, maximum, theta, response.scale, method)
    solution = replace(solution, predictive=_student(design, solution, maximum, response.scale))
    value = maximum.log_likelihood - (rows.weights.sum() - reml * len(theta)) * np.log(
        response.scale
    )
    if not reml:
        return replace(solution, log_likelihood=float(value))
    # REML integrates over the coefficients, so its value depends on their units: the user's.
    log_volume = float(np.linalg.slogdet(basis.rotation[basis.rotation.any(axis=1)])[1])
    fixed = (float(len(theta)), log_volume, float(np.log(response.scale)))
    return replace(solution, log_likelihood=float(value + log_volume), restricted=fixed)


def solve_by_laplace(
    design: Design, family: Family, start: Floats, n_jobs: int | None, tick: Callable[[], object]
) -> Solution:
    maximum = fit_laplace(family, design.rows, design.y, start, n_jobs, tick)
    method = "maximum likelihood, Laplace's approximation"
    return _from_terms(design, family, maximum, maximum.theta, 1.0, method)


def solve_by_quadrature(design: Design, cells: Cells, start: Floats) -> Solution:
    term, k = design.rows.term, len(start)
    maximum = maximize(cells, term, start)
    covariance, size = maximum.covariance[k:, k:], len(maximum.entries[0]) + 1
    rule = f", adaptive quadrature with {maximum.n_nodes} nodes for each effect"
    return Solution(
        predictive=quadrature_predictive(maximum),
        populations=[maximum.population] if term.n_levels else [],
        # Only the diagonal is read of the last row, so precision may stand for dispersion.
        variance_covariance=np.pad(covariance, (0, size - len(covariance))),
        covariance_errors=np.empty((0, k, k)),
        log_likelihood=float(maximum.log_likelihood),
        method="maximum likelihood" + (rule if term.n_levels else ""),
        singular=maximum.singular,
        converged=maximum.converged,
        n_iter=maximum.n_iter,
        quadrature_error=maximum.error,
    )


def _coefficient_estimates(schema: Schema, solution: Solution) -> Estimates:
    to_user, theta = schema.basis.to_user, solution.predictive.predictor.coefficients
    freedom = satterthwaite(to_user, theta.covariance, solution.covariance_errors)
    errors = np.sqrt(np.maximum(np.sum(to_user @ theta.covariance * to_user, axis=1), 0.0))
    names = ["intercept", *schema.coef_names]
    return Estimates(names, to_user @ theta.mean, errors, np.full(len(names), LINEAR), freedom)


def _variance_estimates(design: Design, solution: Solution) -> Estimates:
    """A variance of zero is on the boundary, where Wald's error means nothing."""
    schema, covariances = design.schema, Covariances(design.rows.terms)
    to_user = covariances.congruence(block_diag(*(factor.to_user for factor in schema.factors)))
    values = to_user @ covariances.entries(block_diag(*solution.populations))
    spread = np.sum(to_user @ solution.variance_covariance[:-1, :-1] * to_user, axis=1)
    errors = np.where(values != 0, np.sqrt(np.maximum(spread, 0.0)), np.nan)
    names = [row.name for row in variance_rows(schema)]
    powers = np.where(covariances.a == covariances.b, ROOT, LINEAR)
    return Estimates(names, values, errors, powers, np.full(len(names), np.inf))


def _dispersion_estimate(family: Family, solution: Solution) -> Estimates:
    dispersion = solution.predictive.dispersion
    value = float(family.reported(dispersion))
    on_boundary = family.signed_scale and dispersion < _NO_DISPERSION
    error = np.nan if on_boundary else value * np.sqrt(solution.variance_covariance[-1, -1])
    return Estimates([family.precision_name], *np.array([[value], [error], [LOG], [np.inf]]))


def maximized_fit(design: Design, family: Family, solution: Solution) -> Fit:
    schema, rows, first = design.schema, design.rows, design.schema.factors[0]
    parts, covariance = [_coefficient_estimates(schema, solution)], np.zeros((1, 1))
    if solution.populations:
        parts.append(_variance_estimates(design, solution))
        covariance = first.to_user @ solution.populations[0] @ first.to_user.T
    attributes: dict[str, Any] = {
        "group_covariance_": covariance,
        "group_variance_": float(covariance[0, 0]) if rows.term.intercept else 0.0,
        "singular_": bool(solution.singular),
        "converged_": bool(solution.converged),
        "n_iter_": int(solution.n_iter),
    }
    if family.precision_name:
        parts.append(_dispersion_estimate(family, solution))
        attributes[f"{family.precision_name}_"] = float(parts[-1].values[0])
    columns = zip(
        *((p.values, p.std_errors, p.powers, p.degrees_of_freedom) for p in parts), strict=True
    )
    estimates = Estimates([name for p in parts for name in p.names], *map(np.concatenate, columns))
    estimates = replace(estimates, covariance_errors=solution.covariance_errors)
    # The fingerprint takes in the weights, so that `compare` refuses fits whose weights differ.
    counted = design.y if (rows.weights == 1).all() else design.y + np.pi * rows.weights
    likelihood = Likelihood(
        value=solution.log_likelihood,
        n_parameters=rows.X.shape[1] + len(estimates.names) - len(parts[0].names),
        n_rows=max(round(rows.weights.sum()), 1),
        response=identify_response(counted, rows.term.levels),
        discrete=family.discrete,
        restricted=solution.restricted,
    )
    return Fit(schema, solution.predictive, estimates, likelihood, attributes, solution.method)
