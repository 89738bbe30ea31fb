"""The iterative solver, against the direct one and dense algebra."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from chance import assert_share, assert_within_error
from scipy.special import expit
from support import quietly

from skmixed import MixedGLM, compare, likelihood_ratio_test
from skmixed.core.rows import Term
from skmixed.latent.model import LatentModel
from skmixed.latent.solver import krylov, ordering

CROSSED = "x + (1 | user) + (1 | item)"
# A standard error from at least this many probes, whose squares are skewed as a χ²'s.
FEW_PROBES = 15


def ratings(n=3000, n_users=300, n_items=120, seed=0):
    rng = np.random.default_rng(seed)
    user, item, shop = rng.integers(0, [[n_users], [n_items], [30]], (3, n))
    x, z = rng.normal(size=n), rng.uniform(size=n)
    effects = rng.normal(0, 0.7, (6, n_users))
    eta = 0.4 * x + effects[0, user] + effects[1, item]
    mean, chance = np.exp(eta), expit(eta)
    more = effects[2, shop] + effects[3, item] * x + effects[4, user // 5] + np.sin(6 * z)
    columns = {
        "y": rng.normal(eta),
        "rich": rng.normal(eta + more),
        "liked": rng.binomial(1, chance),
        "visits": rng.poisson(3 * mean) * (rng.random(n) > 0.25),
        "clicks": rng.negative_binomial(3, 3 / (3 + mean)),
        "share": rng.beta(4 * chance, 4 - 4 * chance).clip(1e-6, 1 - 1e-6),
        "stars": np.digitize(rng.logistic(eta), [-1, 0, 1]),
        "price": rng.gamma(3, mean / 3),
        "spent": rng.gamma(2 * rng.poisson(np.sqrt(mean)), np.sqrt(mean) / 2),
    }
    table = pd.DataFrame(columns).assign(x=x, z=z, user=user, item=item, shop=shop, town=user // 5)
    table["t"] = table.groupby("user").cumcount()
    drift = rng.normal(size=(n_users, table["t"].max() + 1))
    for t in range(1, drift.shape[1]):
        drift[:, t] = 0.6 * drift[:, t - 1] + 0.8 * drift[:, t]
    return table.assign(drifting=table["y"] + drift[user, table["t"]])


@pytest.fixture
def iterated(monkeypatch):
    """Calls a function with no room for a dense matrix."""

    def call(function, *arguments):
        with monkeypatch.context() as patch:
            patch.setattr(ordering, "MOST_DENSE", -1)
            return function(*arguments)

    return call


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (f"y ~ {CROSSED}", {}),
        (f"y ~ {CROSSED}", {"dispersion_formula": "~ x", "reml": False}),
        ("rich ~ x + s(z) + (1 | town / user) + (x | item) + (1 | shop)", {}),
        (f"drifting ~ {CROSSED} + ar1(t | user)", {}),
        (f"liked ~ {CROSSED} + s(z)", {"family": "binomial"}),
        (f"visits ~ {CROSSED}", {"family": "poisson", "zero_formula": "~ 1"}),
        (f"share ~ {CROSSED}", {"family": "beta"}),
        slow(f"liked ~ {CROSSED}", {"family": "binomial", "link": "probit"}),
        slow(f"clicks ~ {CROSSED}", {"family": "negative_binomial"}),
        slow(f"stars ~ {CROSSED}", {"family": "ordinal"}),
        slow(f"price ~ {CROSSED}", {"family": "gamma"}),
        slow(f"spent ~ {CROSSED}", {"family": "tweedie"}),
    ],
)
def test_both_solvers_give_one_fit(formula, options, iterated):
    table = ratings()
    with quietly():
        exact = MixedGLM(formula, **options).fit(table)
        found = iterated(MixedGLM(formula, **options).fit, table)
    assert "direct solver" in " ".join(exact.report().split())
    assert "iterative solver" in " ".join(found.report().split())
    assert found.converged_
    wanted, summary = exact.summary(), found.summary()
    gaps = (summary["estimate"] - wanted["estimate"]).abs()
    assert not (gaps > 0.05 * wanted["std_error"]).any()
    np.testing.assert_allclose(summary["std_error"][:2], wanted["std_error"][:2], rtol=0.01)
    for name, covariance in exact.factor_covariances_.items():
        np.testing.assert_allclose(found.factor_covariances_[name], covariance, 0.02, 1e-3)
    error = found._fit_.likelihood.error
    assert 0 < error < 0.1
    assert_within_error(found.log_likelihood_, exact.log_likelihood_, error, df=FEW_PROBES)
    rows = table[:300].assign(item=table["item"][300:600].to_numpy())
    (mean, std), (other, other_std) = (
        model.predict(rows, kind="link", return_std=True) for model in (exact, found)
    )
    assert np.abs((other - mean) / std).max() < 0.05
    np.testing.assert_allclose(other_std, std, rtol=0.03)


def loadings_of(levels, entries, slopes=None):
    n = len(levels[0])
    Z = np.ones((n, 1)) if slopes is None else np.c_[np.ones(n), slopes]
    terms = [Term(Z, own, own.max() + 1, (Z.shape[1],)) for own in levels]
    model = LatentModel.gaussian(np.ones((n, 1)), np.zeros(n), terms)
    cells, pattern = model.cells()
    layout = model.layout(pattern, cells, np.array(model.term_columns()), np.empty((0, n)))
    return layout.loadings(model.covariances().root(np.array(entries)), np.empty(0))


def dense_precision(loadings, weights):
    columns = loadings.to_rows(identity := np.eye(loadings.n_effects))
    return columns * weights @ columns.T + identity


def crossed_levels(rng, n=900):
    return [rng.permutation(n) % size for size in (150, 90, 40)]


def test_solves_and_the_determinant_allow_negative_weights(iterated):
    rng = np.random.default_rng(0)
    given = crossed_levels(rng), np.tile([0.5, 0.1, 0.2], 3), rng.uniform(-1, 1, 900)
    loadings, weights = iterated(loadings_of, *given), np.resize([1.0, 2.0, 0.5, -0.05], 900)
    system, precision = loadings.system(weights), dense_precision(loadings, weights)
    vectors = rng.normal(size=(20, loadings.n_effects)) * (np.arange(20) > 0)[:, None]
    np.testing.assert_allclose(system.solve(vectors.copy()) @ precision, vectors, atol=1e-6)
    exact, sharp = np.linalg.slogdet(precision)[1], system.sharpened()
    assert 0 < sharp.error < system.error
    for own in (system, sharp):
        assert_within_error(own.log_determinant, exact, own.error, df=FEW_PROBES)


def test_an_indefinite_precision_is_noticed_although_its_factor_exists(iterated):
    levels = crossed_levels(np.random.default_rng(0))[:2]
    loadings, weights = iterated(loadings_of, levels, [1.0, 1.0]), np.full(900, -0.07)
    assert np.linalg.eigvalsh(dense_precision(loadings, weights))[0] < 0
    loadings.system(0.8 * weights)
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        loadings.system(weights)


def test_the_stated_error_is_that_of_the_determinant(iterated):
    rng, scores = np.random.default_rng(0), []
    for _ in range(40):
        loadings = iterated(loadings_of, crossed_levels(rng), [1.0, 2.0, 0.5])
        system, exact = loadings.system(), np.linalg.slogdet(dense_precision(loadings, 1.0))[1]
        scores.append((system.log_determinant - exact) / system.error)
    assert_within_error(np.mean(scores), 0, 1.05 / np.sqrt(40))
    assert_share(np.mean(np.abs(scores) < 1), 40, 0.675)


def test_a_variance_of_zero_is_reached(iterated):
    user, item = np.indices((40, 30)).reshape(2, -1)
    noise = np.random.default_rng(0).normal(size=(40, 30))
    y = (noise - noise.mean(axis=0)).ravel() + np.sin(user)
    with quietly():
        model = iterated(MixedGLM(group_col=[0, 1]).fit, np.c_[user, item], y)
    assert model.converged_
    assert model.singular_
    assert list(model.factor_covariances_.values())[1].iloc[0, 0] == 0


def test_a_fit_repeats_exactly(iterated):
    table = ratings(1000)
    first, second = (
        iterated(MixedGLM(f"liked ~ {CROSSED}", family="binomial", n_jobs=n_jobs).fit, table)
        for n_jobs in (None, 2)
    )
    assert first.log_likelihood_ == second.log_likelihood_
    pd.testing.assert_frame_equal(first.summary(), second.summary(), check_exact=True)


def test_iteration_that_does_not_end_is_explained(iterated, monkeypatch):
    monkeypatch.setattr(krylov, "_MOST_STEPS", 2)
    with pytest.raises(ValueError, match=r"Conjugate gradients.*Drop one"):
        iterated(MixedGLM(f"y ~ {CROSSED}").fit, ratings(1000))


def test_comparisons_allow_for_the_error_of_the_likelihood(iterated):
    table = ratings(1000)
    small, large = (
        iterated(MixedGLM(f"y ~ {CROSSED}{more}", reml=False).fit, table) for more in ("", " + z")
    )
    assert "(standard error " in " ".join(small.report().split())
    models = {"small": small, "large": large}
    ranking = compare(models)
    assert ranking.loc["small", "std_error"] == 2 * small._fit_.likelihood.error
    assert ranking["weight"].sum() == pytest.approx(1)
    error = max(ranking["delta"].max(), 1.0)
    small._fit_ = replace(small._fit_, likelihood=replace(small._fit_.likelihood, error=error))
    with pytest.warns(UserWarning, match="Take the two as tied"):
        assert compare(models)["weight"].isna().all()
    with pytest.warns(UserWarning, match="Take the two as tied"):
        assert np.isnan(likelihood_ratio_test(small, large)["p_value"])


def test_a_model_past_the_dense_limit_predicts_learns_and_is_saved():
    table = ratings(100_000, 9000, 7000)
    train, added, test = table[:80_000], table[80_000:85_000], table[-1000:]
    model = MixedGLM(f"y ~ {CROSSED}").fit(train)
    assert "iterative solver" in " ".join(model.report().split())
    summary = model.summary()
    assert_within_error(summary["estimate"], [0, 0.4, 0.49, 0.49, 1], summary["std_error"])
    updated = pickle.loads(pickle.dumps(model.condition(added)))
    for own in (model, updated):
        low, high = own.predict_interval(test, coverage=0.9).T
        assert_share(np.mean((low < test["y"]) & (test["y"] < high)), len(test), 0.9)
    before, after = (own.predict(added, return_std=True) for own in (model, updated))
    assert (after[1] < before[1]).all()
    assert np.var(after[0] - added["y"]) < np.var(before[0] - added["y"])
