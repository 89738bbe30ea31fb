"""algorithm="auto": its likelihood and errors against brute force, its warnings, and real maps."""

import numpy as np
import pandas as pd
import pytest
from chance import assert_within_error, binomial_band, z_bound
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm, poisson, qmc
from sklearn.gaussian_process.kernels import Matern
from small_maps import BINOMIAL, DATA, POISSON, make_problem, pair_by_brute_force
from support import private_data, quietly

from skmixed import SpatialGLMM_APEM, compare
from skmixed.datasets import make_spatial
from skmixed.methods.spatial.algorithms import auto, mcemg
from skmixed.methods.spatial.full import blocks, overlap
from skmixed.methods.spatial.full.blocks import Block
from skmixed.methods.spatial.full.dense import DenseModel
from skmixed.methods.spatial.full.propagation import FullLikelihood
from skmixed.methods.spatial.sites import find_sites

PARAMETERS = np.array([0.3, -0.4, 2.0, -1.0, 0.1])
MAP = {"coord_cols": ["east", "north"]}
# Sound data are told of a nugget in 1% of fits, and a small map may not show its range. How often
# is tested apart, and `pytest.warns` still hears them.
pytestmark = pytest.mark.filterwarnings("ignore:The (data call for|range|spatial variance)")


def counts(n_sites=200, **options):
    truth = {"intercept": 1, "coef": [0.5], "length_scale": 2.5, "random_state": 0} | options
    return make_spatial(n_sites, layout="random", family="poisson", **truth)


def steady_counts(n_sites, intercept):
    """Like `counts` with a range of 3, but without chance: for the error of an approximation."""
    coords, steps = qmc.Halton(2, scramble=False).random(n_sites), np.arange(1, n_sites + 1)
    coords *= np.sqrt(n_sites)
    shocks, x1, scatter = np.outer(np.sqrt([2, 3, 5]), steps**2) % 1  # equidistributed (Weyl)
    field = np.linalg.cholesky(0.5 * Matern(3, nu=1.5)(coords)) @ norm.ppf(shocks)
    X = pd.DataFrame(coords, columns=["east", "north"]).assign(x1=norm.ppf(x1))
    return X, pd.Series(poisson.ppf(scatter, np.exp(intercept + 0.5 * X["x1"] + field)))


def whole(problem):
    return FullLikelihood(problem, blocks.make_blocks(problem.points, 1e-9))


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "MOST_EXACT_POINTS", 0)
    monkeypatch.setattr(blocks, "_SIZE_TIMES_ROOT", 0)


@pytest.mark.parametrize("name", DATA)
def test_likelihood_of_two_sites(name):
    problem = make_problem(*DATA[name])
    found = FullLikelihood(problem, [Block(np.array([0, 2]), np.arange(0))]).expand(PARAMETERS)
    assert found.value == pytest.approx(pair_by_brute_force(problem, PARAMETERS, 0, 2)[0], abs=3e-3)


@pytest.mark.parametrize("name", DATA)
def test_score(name):
    likelihood = whole(make_problem(*DATA[name], nu=0.8))
    differences = [
        likelihood.expand(PARAMETERS + step, 1e-8).value
        - likelihood.expand(PARAMETERS - step, 1e-8).value
        for step in 1e-3 * np.eye(5)
    ]
    score = likelihood.expand(PARAMETERS, 1e-8).score
    assert_allclose(score, np.array(differences) / 2e-3, rtol=1e-3, atol=1e-4)


def test_likelihood_of_binary_data_is_right_where_laplace_is_not():
    rng, parameters = np.random.default_rng(0), np.array([-2, 0.5, 5.0, -2.5, 0.0])
    problem = make_problem(BINOMIAL, np.arange(60) % 7 < 2)
    at = DenseModel(problem).approximate(parameters)
    runs = [at.value + mcemg._Walkers(problem, at, rng).anneal(60) for _ in range(12)]
    assert abs(at.value - np.mean(runs)) > 0.5
    found, error = whole(problem).expand(parameters).value, np.std(runs, ddof=1) / np.sqrt(12)
    assert_within_error(found, np.mean(runs), error, bias=0.05, df=11)


def test_blocks_given_all_earlier_sites_are_the_full_likelihood():
    problem = make_problem(POISSON, np.random.default_rng(0).poisson(2, 40))
    chain = [Block(np.arange(start, start + 4), np.arange(start)) for start in range(0, 40, 4)]
    found, expected = (
        one.expand(PARAMETERS, 1e-8) for one in (FullLikelihood(problem, chain), whole(problem))
    )
    for first, second in zip(found, expected, strict=True):
        assert_allclose(first, second, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(("n_sites", "n_axes"), [(1501, 2), (5000, 1), (3000, 3)])
def test_each_site_is_in_one_block_and_given_only_earlier_ones(n_sites, n_axes):
    _, points, _ = find_sites(np.random.default_rng(0).random((n_sites, n_axes)) ** 3, "euclidean")
    seen = np.zeros(len(points), dtype=int)
    for number, block in enumerate(blocks.make_blocks(points, 1e-9)):
        assert seen[block.given].all()
        assert len(block.given) >= 20 or not number
        seen[block.own] += 1
    assert (seen == 1).all()


def test_near_neighbours_give_nearly_the_full_fit(request):
    X, y = steady_counts(700, intercept=1)
    full = SpatialGLMM_APEM(**MAP).fit(X, y).summary()
    request.getfixturevalue("small_blocks")
    near = SpatialGLMM_APEM(**MAP).fit(X, y).summary()
    assert (near["estimate"] != full["estimate"]).all()
    assert (abs(near["estimate"] - full["estimate"]) < 0.5 * full["std_error"]).all()
    assert (near["std_error"] / full["std_error"]).between(0.85, 1.3).all()


@pytest.mark.usefixtures("small_blocks")
def test_the_overlap_of_blocks_matches_its_closed_form():
    _, points, _ = find_sites(np.random.default_rng(0).random((900, 2)), "euclidean")
    problem, noise = make_problem(POISSON, np.ones(900), points=points), np.full(900, 80.0)
    covariance, chain = problem.covariance(PARAMETERS), blocks.make_blocks(points, 1e-9)
    matrix, weights = covariance.between(points, points) + np.diag(noise), np.zeros(900)
    for block in chain:
        for sign, sites in ((1, block.sites), (-1, block.given)):
            weights[sites] += sign * np.linalg.inv(matrix[np.ix_(sites, sites)]).sum(axis=1)
    variance, information = weights @ matrix @ weights, weights.sum()  # of the intercept's score
    assert variance > 1.5 * information
    found = (
        information
        + overlap._excess(problem, chain, covariance, noise, problem.cells.columns)[0, 0]
    )
    assert found == pytest.approx(variance, rel=z_bound() * np.sqrt(2 / 400))


def test_errors_are_those_of_the_posterior_over_a_grid():
    """With huge counts, log y is the link itself, and the model is a Gaussian one."""
    X, y = steady_counts(80, intercept=13)
    model = SpatialGLMM_APEM(**MAP).fit(X, y)
    coords, H, z = X.to_numpy()[:, :2], np.column_stack([np.ones(80), X["x1"]]), np.log(y)
    problem = make_problem(POISSON, y, points=coords)
    spacing, width, rows = problem.spacing(), problem.width(), []
    estimates = np.r_[model.intercept_, model.coef_]
    for length in np.geomspace(0.8, 30, 40):
        shape = Matern(length, nu=1.5)(coords)
        for variance in np.geomspace(0.03, 100, 45):
            inverse = np.linalg.inv(variance * shape + np.diag(1 / y))
            spread = np.linalg.inv(H.T @ inverse @ H)
            beta = spread @ H.T @ inverse @ z
            restricted = np.linalg.slogdet(inverse)[1] + np.linalg.slogdet(spread)[1]
            restricted -= (z - H @ beta) @ inverse @ (z - H @ beta)
            prior = np.log(variance) / 2 - np.sqrt(variance) / 1.5
            prior -= spacing / length + np.log1p((length / width) ** 2)
            logs = np.log([variance / model.spatial_variance_, length / model.length_scale_])
            rows.append(
                [restricted / 2 + prior, *np.diag(spread) + (beta - estimates) ** 2, *logs**2]
            )
    rows, table = np.array(rows), model.summary()
    expected = np.sqrt(np.average(rows[:, 1:], 0, np.exp(rows[:, 0] - rows[:, 0].max())))
    found = table["std_error"] / np.r_[1, 1, table["estimate"][2:]]
    assert_allclose(found, expected, rtol=0.06)
    plain = SpatialGLMM_APEM(algorithm="laplace", **MAP).fit(X, y).summary()["std_error"]
    assert table.loc["intercept", "std_error"] > 1.3 * plain["intercept"]


@pytest.mark.parametrize("options", [{"refine": False}, {"radius": 3}, {"n_neighbors": 5}])
def test_an_option_of_the_pairs_means_apem(options):
    X, y = counts()
    first, second = (
        SpatialGLMM_APEM(algorithm=name, **options, **MAP).fit(X, y) for name in ("auto", "apem")
    )
    assert_array_equal(first.predict(X), second.predict(X))
    assert "pairwise" in first._fit_.method


def test_the_fit_says_which_likelihood_it_used(monkeypatch):
    X, y = counts(1600, nugget=0.3)
    assert "full likelihood" in SpatialGLMM_APEM(**MAP).fit(*counts())._fit_.method
    assert "near-neighbour" in SpatialGLMM_APEM(nugget=True, **MAP).fit(X, y)._fit_.method
    monkeypatch.setattr(auto, "MOST_SITES", 1000)
    with pytest.warns(UserWarning, match="call for a nugget"):  # even then
        assert "pairwise" in SpatialGLMM_APEM(**MAP).fit(X, y)._fit_.method


@pytest.mark.parametrize("algorithm", ["auto", "laplace"])
def test_a_missing_nugget_is_warned_of_and_found_by_aic(algorithm):
    # The nugget gains 20 to 110 in the log-likelihood, and the warning needs 2.7.
    X, y = counts(250, intercept=4, spatial_variance=2, length_scale=4, nugget=0.3)
    with pytest.warns(UserWarning, match="Set nugget=True"):
        models = {
            nugget: SpatialGLMM_APEM(algorithm=algorithm, nugget=nugget, **MAP).fit(X, y)
            for nugget in (False, True)
        }
    with pytest.warns(UserWarning, match="nugget"):
        assert compare(models).loc[True, "weight"] > 0.9


@pytest.mark.parametrize("change", [{"nugget": True}, {"nu": 0.5}])
def test_pairwise_criteria_do_not_choose_a_covariance(change):
    X, y = counts()
    models = [SpatialGLMM_APEM(algorithm="apem", **MAP, **one).fit(X, y) for one in ({}, change)]
    with pytest.raises(ValueError, match="nu or nugget"):
        compare(dict(enumerate(models)))


def test_mackerel():
    table = private_data("mackerel")
    X, model = table.drop(columns="y"), SpatialGLMM_APEM(offset_col="off", **MAP)
    with pytest.warns(UserWarning, match="call for a nugget|negative binomial") as caught:
        model.fit(X, table["y"])
    assert len(caught) == 2
    slope = model.set_params(nugget=True).fit(X, table["y"]).summary().loc["temp"]
    assert slope["estimate"] == pytest.approx(-0.182, abs=0.095 / 2)  # Laplace's, and GPBoost's
    assert slope["std_error"] == pytest.approx(0.095, rel=0.1)


@pytest.mark.parametrize("name", ["arabidopsis", "pcod"])
def test_sparse_binary_maps_do_not_run_off(name):
    table = private_data(name)
    model = SpatialGLMM_APEM(family="binomial", **MAP).fit(table.drop(columns="y"), table["y"])
    assert model.converged_
    assert 2 < model.spatial_variance_ < 8


@pytest.mark.slow
@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_intervals_cover_on_a_map_of_few_ranges(family):
    covered, warned = [], []
    for seed in range(300):
        truth = {"intercept": 0.5, "coef": [0.5], "spatial_variance": 1, "length_scale": 3.5}
        X, y = make_spatial(
            150, layout="random", family=family, trials=1, random_state=seed, **truth
        )
        with quietly():
            model = SpatialGLMM_APEM(family=family, **MAP).fit(X[["east", "north", "x1"]], y)
        table, values = model.summary(), [0.5, 0.5, 1, 3.5]
        covered.append((table["lower"] < values) & (values < table["upper"]))
        warned.append(bool(model._fit_.cautions))
    assert (pd.DataFrame(covered).mean() >= binomial_band(300, 0.95, 4)[0]).all()
    assert np.mean(warned) <= binomial_band(300, 0.01)[1]
