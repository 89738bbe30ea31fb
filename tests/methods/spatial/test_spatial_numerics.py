"""The spatial likelihoods, their scores and kriging, against brute force."""

import numpy as np
import pytest
from chance import assert_within_error
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit
from sklearn.gaussian_process.kernels import Matern
from small_maps import BINOMIAL, DATA, POISSON, make_problem, pair_by_brute_force

from skmixed.families.observation import ObservationModel
from skmixed.methods.spatial.algorithms import apem, laplace, mcemg
from skmixed.methods.spatial.covariance import Covariance
from skmixed.methods.spatial.full.dense import DenseModel
from skmixed.methods.spatial.pairwise import series
from skmixed.methods.spatial.pairwise.likelihood import AT_MODE, FROM_PRIOR, PairwiseLikelihood
from skmixed.methods.spatial.prediction import kriging
from skmixed.methods.spatial.prediction.pseudo_observations import fit_field
from skmixed.methods.spatial.problem import Solution
from skmixed.methods.spatial.simulation import simulate_field
from skmixed.methods.spatial.sites import Frame
from skmixed.prediction.counts import LinkTable, response_quantiles

FRAME = Frame("euclidean", np.zeros(2), 1.0, 1e-9)


@pytest.mark.parametrize("name", DATA)
@pytest.mark.parametrize(
    ("kind", "n_nodes"), [(AT_MODE, 5), (FROM_PRIOR, 15)], ids=["apem", "qpem"]
)
@pytest.mark.parametrize("variance", [0.5, 3.0])
def test_pair_likelihood_and_score(name, kind, n_nodes, variance):
    problem, parameters = make_problem(*DATA[name]), np.array([0.3, -0.4, variance, -1.0, 0.1])
    likelihood, pairs = (
        PairwiseLikelihood(problem, kind, n_nodes),
        list(zip(*problem.pairs[:2], strict=True)),
    )
    expected = sum(pair_by_brute_force(problem, parameters, *pair)[0] for pair in pairs)
    value, score, _ = likelihood(parameters)
    assert value + likelihood.constant() == pytest.approx(expected, abs=1e-3 * len(pairs))
    differences = optimize.approx_fprime(parameters, lambda p: likelihood(p).value, 1e-4)
    assert_allclose(score, differences, rtol=2e-3, atol=2e-3 * len(pairs))


def test_the_series_equals_fine_quadrature_where_it_serves():
    problem, parameters = (
        make_problem(BINOMIAL, [0, 1, 1, 0, 0, 0]),
        np.array([-2, 0.5, 2.0, -1.5, 0.3]),
    )
    eta, likelihood = (
        problem.cells.linear_predictor(parameters[:2]),
        PairwiseLikelihood(problem, AT_MODE, 1),
    )
    table = series.site_series(problem.cells, eta, np.sqrt(2.3), None)
    shortcut = likelihood.terms(parameters, eta, table, slice(None))
    likelihood.n_nodes = 41
    for first, second in zip(
        shortcut, likelihood.terms(parameters, eta, None, slice(None)), strict=True
    ):
        assert_allclose(first, second, atol=1e-6)


def test_the_printed_algorithm_ends_at_the_fixed_point_of_plain_em():
    points = np.array(np.meshgrid(*[np.arange(6) / 6] * 2)).reshape(2, -1).T
    y = np.round(12 * expit(1.5 * np.sin(7 * points[:, 0] + 1) * np.cos(5 * points[:, 1])))
    y += np.arange(36) % 5 // 2 - 1
    problem = make_problem(BINOMIAL, y, 12, points=points, nugget=False)
    fitted = apem.fit_as_printed(problem, np.array([0, 0, 0.5, -1.0])).parameters
    pairs, H = np.column_stack(problem.pairs[:2]), problem.cells.columns.T

    def matrices(parameters):
        rho = Matern(np.exp(parameters[3]), nu=1.5)([[0]], problem.pairs.distances[:, None])[0]
        return parameters[2] * np.where(np.eye(2), 1, rho[:, None, None])

    precision, prior_mean = np.linalg.inv(matrices(fitted)), (H @ fitted[:2])[pairs]
    mode = prior_mean.copy()
    for _ in range(50):
        chance = expit(mode)
        covariance = np.linalg.inv(precision + np.eye(2) * (12 * chance * (1 - chance))[:, None])
        score = y[pairs] - 12 * chance - np.einsum("pab,pb->pa", precision, mode - prior_mean)
        mode += 0.5 * np.einsum("pab,pb->pa", covariance, score)

    def minus_q(parameters):
        gap, prior = mode - (H @ parameters[:2])[pairs], matrices(parameters)
        second = covariance + gap[:, :, None] * gap[:, None, :]
        return np.sum(np.linalg.slogdet(prior)[1]) + np.sum(np.linalg.inv(prior) * second)

    bounds = optimize.Bounds(fitted - 0.2, fitted + 0.2)
    found = optimize.minimize(minus_q, fitted + 0.05, bounds=bounds, tol=1e-12)
    assert_allclose(found.x, fitted, atol=2e-3)


@pytest.mark.parametrize("name", DATA)
def test_laplace_score(name):
    model, parameters = (
        DenseModel(make_problem(*DATA[name], nu=0.8)),
        np.array([0.3, -0.4, 1.2, -1.0, 0.1]),
    )
    steps = 1e-4 * np.eye(5)
    differences = [
        laplace.evaluate(model, parameters + s).value
        - laplace.evaluate(model, parameters - s).value
        for s in steps
    ]
    assert_allclose(
        laplace.evaluate(model, parameters).score,
        np.array(differences) / 2e-4,
        rtol=1e-4,
        atol=1e-5,
    )


def test_monte_carlo_score_and_likelihood_are_exact_where_laplace_is_not():
    problem, parameters = (
        make_problem(BINOMIAL, [0, 0, 1], 1, [0, 0, 1]),
        np.array([0.3, -0.4, 4.0, -1.0, 0.5]),
    )
    model, rng = DenseModel(problem), np.random.default_rng(0)
    at = model.approximate(parameters)
    exact = optimize.approx_fprime(
        parameters, lambda p: pair_by_brute_force(problem, p, 0, 1)[0], 1e-5
    )
    exact = np.r_[exact, pair_by_brute_force(problem, parameters, 0, 1)[0]]
    runs = [
        np.r_[
            mcemg.monte_carlo_score(model, at, rng),
            at.value + mcemg._Walkers(problem, at, rng).anneal(30),
        ]
        for _ in range(60)
    ]
    errors = np.std(runs, axis=0) / np.sqrt(60)
    assert_within_error(np.mean(runs, axis=0), exact, errors, df=59)
    assert abs(at.value - exact[-1]) > 8 * errors[-1]


@pytest.mark.parametrize("name", ["binary", "five trials", "large counts"])
def test_propagation_gives_the_posterior_moments_of_two_sites(name):
    family, y, trials = DATA[name]
    problem, parameters = make_problem(family, y[:2], trials), np.array([0.3, -0.4, 2.0, -1.0, 0.1])
    field = fit_field(problem, FRAME, Solution(parameters, 0.0, 0, True, None))
    mean, variance = kriging.Kriging(field, None).carry(field.values[:, None], problem.points)
    _, grid, weights = pair_by_brute_force(problem, parameters, 0, 1)
    exact = np.einsum("ij,ija->a", weights, grid)
    spread = np.einsum("ij,ija->a", weights, (grid - exact) ** 2)
    assert (abs(mean[:, 0] - exact) < 0.02 * np.sqrt(spread)).all()
    assert_allclose(variance, spread, rtol=0.03)


@pytest.mark.parametrize("nu", [0.2, 0.5, 1.0, 1.5, 2.5, 7.3, np.inf])
def test_matern_is_scikit_learns(nu):
    distances = np.r_[0, np.geomspace(1e-6, 40, 200)]

    def reference(length_scale):
        return Matern(length_scale, nu=nu)([[0]], distances[:, None])[0]

    covariance = Covariance(1.0, 1.7, 0.0, nu)
    assert_allclose(covariance.correlation(distances)[1:], reference(1.7)[1:], atol=1e-8)
    slope = (reference(1.7 * np.exp(1e-5)) - reference(1.7 * np.exp(-1e-5))) / 2e-5
    assert_allclose(covariance.correlation(distances, slope=True), slope, atol=1e-6)
    assert covariance.correlation(distances)[0] == 1


def test_local_kriging_with_every_site_is_exact():
    rng, covariance = np.random.default_rng(0), Covariance(1.3, 0.4, 0.2, 1.1)
    sites, noise, values = rng.random((25, 2)), rng.uniform(0.1, 2, 25), rng.normal(size=(25, 2))
    points = np.vstack([rng.random((5, 2)), sites[:2]])
    cross = covariance.between(points, sites)
    weights = cross @ np.linalg.inv(covariance.between(sites, sites) + np.diag(noise))
    everyone = np.tile(np.arange(25), (7, 1))
    means, variances = kriging.krige_locally(covariance, sites, noise, values, points, everyone)
    assert_allclose(means, weights @ values)
    assert_allclose(variances, 1.5 - np.sum(weights * cross, axis=1))


def test_waves_have_the_matern_covariance():
    points, covariance = np.random.default_rng(0).random((1600, 2)), Covariance(2.0, 0.3, 0.5, 0.8)
    draws = simulate_field(points, covariance, 400, np.random.default_rng(1))[:30]
    expected = covariance.between(points[:30], points[:30])
    assert_within_error(draws @ draws.T / 400, expected, np.sqrt((2.5**2 + expected**2) / 400))


@pytest.mark.parametrize(
    ("family", "trials", "mean"),
    [(POISSON, 1, -1), (POISSON, 1, 6), (BINOMIAL, 1, 0.5), (BINOMIAL, 300, -1)],
)
@pytest.mark.parametrize("std", [0.0, 0.05, 1.0, 3.0])
def test_predictive_quantiles_and_moments(family, trials, mean, std):
    z = np.linspace(-12, 12, 200_001)
    weights, rates = stats.norm.pdf(z), (np.exp if family == POISSON else expit)(mean + std * z)
    given = np.array([float(trials)]), np.array([float(mean)]), np.array([std])

    def below(count):
        chances = (
            stats.poisson.cdf(count, rates)
            if family == POISSON
            else stats.binom.cdf(count, trials, rates)
        )
        return np.average(chances, weights=weights)

    for level in (0.05, 0.95):
        count = response_quantiles(
            ObservationModel(family),
            level,
            given[0],
            LinkTable.normal(given[1], given[2] ** 2),
        )[0]
        assert below(count - 1) - 1e-5 < level <= below(count) + 1e-5
    first = np.average(rates, weights=weights)
    exact = [first, np.sqrt(np.average((rates - first) ** 2, weights=weights))]
    assert_allclose(
        np.ravel(family.link.moments(given[1], given[2] ** 2)), exact, rtol=1e-5, atol=1e-9
    )
