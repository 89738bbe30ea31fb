"""SpatialGLMM_APEM against published fits and in simulation."""

import numpy as np
import pytest
from chance import assert_within_error, z_bound
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binom, poisson
from sklearn.metrics import log_loss
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from small_maps import POISSON, make_problem
from support import private_data, quietly

from skmixed import SpatialGLMM_APEM, compare
from skmixed.datasets import make_spatial
from skmixed.methods.spatial.pairwise import godambe

ROLES = {"coord_cols": ["east", "north"], "trials_col": "trials", "family": "binomial"}
PAIRWISE = ROLES | {"algorithm": "apem"}
# Sound data are told of a nugget in 1% of fits, and a small map may not show its range. How often
# is tested apart, and `pytest.warns` still hears them.
pytestmark = pytest.mark.filterwarnings("ignore:The (data call for|range|spatial variance)")


def real(name, **options):
    table = private_data(name)
    model = SpatialGLMM_APEM(
        coord_cols=[0, 1], family="binomial", nu=0.5, nugget=True, random_state=0, **options
    )
    if name == "rongelap":
        X = table[["x", "y"]].assign(log_time=np.log(table["time"]))
        return model.set_params(family="poisson", offset_col=2), X, table["counts"]
    if name == "gambia":
        return model, table[["x", "y", "netuse", "phc"]] / [1000, 1000, 1, 1], table["pos"]
    columns = (
        ["LONGITUDE", "LATITUDE", "NO_EXAM", "NO_INF"] if name == "loaloa" else table.columns[:4]
    )
    return model.set_params(trials_col=2), table[columns[:3]], table[columns[3]]


@pytest.mark.parametrize(
    ("name", "estimates", "log_likelihood"),
    [
        ("rongelap", [1.821, 0.264, 151.8, 0.035], -1317.195),
        ("gambia", [0.069, -0.517, -0.444, 0.642, 19.5, 0.198], -1197.968),
    ],
)
def test_laplace_reproduces_published_fits(name, estimates, log_likelihood):
    model, X, y = real(name, algorithm="laplace")
    assert_allclose(model.fit(X, y).summary()["estimate"], estimates, rtol=1e-3, atol=1e-3)
    assert model.log_likelihood_ == pytest.approx(log_likelihood, abs=0.05)


def test_monte_carlo_em_reproduces_loa_loa():
    model, X, y = real("loaloa", algorithm="mcemg")
    summary = model.fit(X, y).summary()
    # In standard errors, seeds differ by 0.003, and their mean is within 0.025 of these values.
    assert (
        abs(summary["estimate"] - [-2.306, 2.52, 0.750, 0.039]) < 0.05 * summary["std_error"]
    ).all()


@pytest.mark.parametrize("name", ["rongelap", "gambia", "loaloa", "rhizoctonia"])
def test_pairs_predict_as_well_as_laplace(name):
    model, X, y = real(name, algorithm="apem")
    assert model.fit(X, y).converged_
    deviances, sites = [], X.groupby(list(X.columns[:2])).ngroup()
    folds = PredefinedSplit(sites % 10)
    for algorithm in ("apem", "laplace"):
        mean = cross_val_predict(model.set_params(algorithm=algorithm), X, y, cv=folds)
        n = 1 if name == "gambia" else X.iloc[:, 2]
        best, fitted = (
            poisson.logpmf(y, m) if name == "rongelap" else binom.logpmf(y, n, m / n)
            for m in (y, mean)
        )
        deviances.append(2 * np.sum(best - fitted))
    assert deviances[0] < 1.05 * deviances[1]


@pytest.mark.parametrize(("algorithm", "most"), [("apem", 0.204), ("auto", 0.2026)])
def test_hemlock(algorithm, most):
    table = private_data("hemlock_mi")
    X, y, held = table.drop(columns="TSCA"), table["TSCA"], table.index % 5 == 0
    model = SpatialGLMM_APEM(
        coord_cols=["lat", "long"], family="binomial", nu=0.5, algorithm=algorithm
    )
    assert log_loss(y[held], model.fit(X[~held], y[~held]).predict(X[held])) <= most


def test_refinement_removes_the_bias_of_the_printed_algorithm():
    estimates = []
    for seed in range(25):
        data = make_spatial(random_state=seed)
        with quietly():
            models = [
                SpatialGLMM_APEM(radius=3, refine=r, **ROLES).fit(*data) for r in (True, False)
            ]
        estimates.append([model.spatial_variance_ for model in models])
    refined, printed = np.transpose(estimates)
    # One map's estimate has a standard deviation of 0.13, but the ratio of the two only of 0.016.
    assert_within_error(refined.mean(), 0.48, 0.13 / 5)
    assert np.mean(printed / refined) == pytest.approx(0.73, abs=0.03)


def test_the_algorithms_agree_when_sites_hold_much_information():
    data = make_spatial(150, trials=100, coef=[0.5], length_scale=1.5, random_state=0)
    fits = {
        name: SpatialGLMM_APEM(algorithm=name, random_state=0, **ROLES).fit(*data).summary()
        for name in ("auto", "apem", "qpem", "aemg", "mcemg", "laplace")
    }
    fits["printed"] = SpatialGLMM_APEM(refine=False, **ROLES).fit(*data).summary()
    assert len({fit.loc["spatial_variance", "estimate"] for fit in fits.values()}) == 7
    for name, fit in fits.items():  # each against another of the same likelihood
        other = fits["apem" if name in ("qpem", "printed") else "laplace"]
        if name != "apem":
            assert (abs(fit["estimate"] - other["estimate"]) < 0.5 * fit["std_error"]).all(), name
            assert (fit["std_error"] / other["std_error"]).between(0.75, 2.5).all(), name
    # An estimate's gap from the efficient one varies less than it does itself (Hausman).
    pairs, full = fits["apem"], fits["auto"]
    error = np.maximum(pairs["std_error"], full["std_error"])
    assert_within_error(pairs["estimate"], full["estimate"], error)


@pytest.mark.slow
def test_simulated_sandwich_errors_match_the_spread_of_the_estimates():
    tables = []
    for seed in range(72):
        data = make_spatial(150, layout="random", coef=[0.5], length_scale=1.5, random_state=seed)
        with quietly():
            tables.append(SpatialGLMM_APEM(**PAIRWISE).fit(*data).summary().to_numpy())
    spread, errors = np.std(tables, axis=0)[:3, 0], np.nanmean(tables, axis=0)[:3, 1]
    assert_allclose(errors, spread, rtol=z_bound(3) / np.sqrt(2 * 72))


@pytest.mark.slow
def test_errors_from_regions_match_those_from_simulation(monkeypatch):
    data = make_spatial(26_000, layout="random", coef=[0.5], length_scale=1.5, random_state=0)
    by_regions = SpatialGLMM_APEM(**PAIRWISE).fit(*data).summary()["std_error"]
    monkeypatch.setattr(godambe, "_FEWEST_REGIONS", np.inf)
    simulated = SpatialGLMM_APEM(**PAIRWISE).fit(*data).summary()["std_error"]
    assert (by_regions != simulated).all()
    error = np.sqrt(1 / 62 + 1 / 98)  # of the log of the ratio, from 32 and 50 replicates
    assert_within_error(np.log(by_regions), np.log(simulated), error)


def test_default_pairs_leave_their_cluster():
    rng, gaps = np.random.default_rng(0), []
    for _ in range(9):  # one gap in 25 is over 0.02, and so the median of nine once in 100,000
        coords = np.repeat(rng.random((10, 2)), 15, axis=0) + 0.003 * rng.normal(size=(150, 2))
        y = rng.poisson(np.exp(1 + np.sin(6 * coords[:, 0]) + np.cos(5 * coords[:, 1])))
        pairwise, full = (
            SpatialGLMM_APEM(coord_cols=[0, 1], algorithm=a).fit(coords, y)
            for a in ("apem", "laplace")
        )
        gaps.append(abs(pairwise.score(coords, y) - full.score(coords, y)))
    assert np.median(gaps) < 0.02
    pairs = make_problem(POISSON, y, points=coords).pairs
    leaving = pairs.first // 15 != pairs.second // 15
    assert len(np.union1d(pairs.first[leaving], pairs.second[leaving])) == 150


def test_a_large_map_predicts_by_neighbours():
    X, y = make_spatial(9000, layout="random", trials=10, length_scale=3, random_state=0)
    model = SpatialGLMM_APEM(**ROLES).fit(X[:5000], y[:5000])
    lower, upper = model.predict_interval(X[5000:], 0.8).T
    assert (
        np.mean((lower < y[5000:]) & (y[5000:] < upper))
        < 0.8
        < np.mean((lower <= y[5000:]) & (y[5000:] <= upper))
    )
    mean, std = model.predict(X[5000:], return_std=True)
    squares, expected = (y[5000:] - mean) ** 2, 0.9 * std**2 + mean * (1 - mean / 10)
    # The fit's own error adds about as much again as the held-out rows'.
    assert_within_error(squares.mean(), expected.mean(), squares.std() * np.sqrt(2 / 4000))
    draws = model.sample_y(X[5000:5004], 2000)
    assert_within_error(draws.mean(axis=1), mean[:4], draws.std(axis=1) / np.sqrt(2000))
    threaded = SpatialGLMM_APEM(n_jobs=2, **ROLES).fit(X[:5000], y[:5000])
    assert_array_equal(threaded.predict(X[5000:]), mean)
    assert_array_equal(model.predict(X[5007:5008]), mean[7:8])


@pytest.mark.parametrize("columns", [["east"], ["east", "north", "height"]])
def test_one_and_three_coordinates(columns):
    rng = np.random.default_rng(0)
    coords = rng.uniform(0, 6, (300, len(columns)))
    rates = np.exp(1 + np.sin(coords).sum(axis=1))
    model = SpatialGLMM_APEM(coord_cols=list(range(len(columns)))).fit(coords, rng.poisson(rates))
    assert np.corrcoef(model.predict(coords), rates)[0, 1] > 0.9


def test_the_choice_of_pairs():
    X, y = make_spatial(100, random_state=0)

    def fit(X=X, **options):
        return SpatialGLMM_APEM(**options, **ROLES).fit(X, y)

    # Each pair adds about the same to the composite log-likelihood: 180 edges, 162 diagonals.
    assert fit(radius=1.5).log_likelihood_ / fit(radius=1).log_likelihood_ == pytest.approx(
        342 / 180, rel=0.02
    )
    assert fit(n_neighbors=99).log_likelihood_ == pytest.approx(fit(radius=20).log_likelihood_)
    assert fit(n_neighbors=99, radius=1).log_likelihood_ == pytest.approx(
        fit(radius=1).log_likelihood_
    )
    assert fit(X * [0.1, 0.1, 1]).length_scale_ == pytest.approx(
        0.1 * fit().length_scale_, rel=1e-5
    )
    with pytest.raises(ValueError, match="No two sites are within radius"):
        fit(radius=0.5)


def test_boundaries_warn():
    X, _ = make_spatial(100, random_state=0)
    with pytest.warns(UserWarning, match="variance ended on its boundary"):
        model = SpatialGLMM_APEM(**ROLES).fit(X, np.tile([2, 3], 50))
    assert model.summary()["std_error"].isna().tolist() == [False, True, True]
    checkerboard = 5 * ((X["east"] + X["north"]) % 2) + np.where(
        (X["east"] + X["north"]) % 2, -1, 0
    )
    with pytest.warns(UserWarning, match="range ended on a boundary"):
        SpatialGLMM_APEM(radius=1, **ROLES).fit(X, checkerboard)


@pytest.mark.parametrize("algorithm", ["auto", "apem", "laplace"])
def test_a_remote_site_does_not_merge_the_others(algorithm):
    X, y = make_spatial(225, random_state=0)
    model = SpatialGLMM_APEM(algorithm=algorithm, **ROLES)
    near, remote = (
        model.fit(X.assign(east=np.r_[east, X["east"][1:]]), y).summary() for east in (-1e3, -1e9)
    )
    assert (abs(remote["estimate"] - near["estimate"]) < 0.25 * near["std_error"]).all()


def test_pairwise_fits_are_ranked_but_not_weighted():
    X, y = make_spatial(225, coef=[0.5], random_state=0)
    tables = {"without": X.drop(columns="x1"), "with": X}
    ranking = compare({name: SpatialGLMM_APEM(**PAIRWISE).fit(T, y) for name, T in tables.items()})
    assert list(ranking.index) == ["with", "without"]
    assert ranking["weight"].isna().all()
