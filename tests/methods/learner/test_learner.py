"""A learner beside a mixed model: its target, its folds, and what the two recover."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from chance import assert_share
from numpy.testing import assert_allclose
from scipy.special import expit, ndtr
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.tree import DecisionTreeRegressor
from support import quietly
from typical import normals

from skmixed import MixedGLM, MixedLearner, SpatialGLMM_APEM
from skmixed.latent.solver import ordering
from skmixed.methods.learner.folds import deal, fold_groups
from skmixed.methods.learner.shifts import Shifts
from skmixed.methods.learner.working import working_response

pytestmark = pytest.mark.filterwarnings("ignore:Overdispersion", "ignore:The intervals do not")


class Unweighted(LinearRegression):
    def fit(self, X, y):
        return super().fit(X, y)


def bent(a):
    return 1.5 * a**2 - 0.5


@cache
def panel(n_groups=60, size=15):
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(n_groups), size)
    a, b = rng.uniform(-1, 1, (2, len(groups)))
    X = pd.DataFrame({"g": groups, "a": a, "b": b})
    return X, bent(a) + 0.6 * normals(n_groups, rng)[groups]


def tweedie(eta, rng):
    counts = rng.poisson(2 * np.exp(eta / 2))
    return np.where(counts, rng.gamma(np.maximum(counts, 1), np.exp(eta / 2) / 2), 0.0)


def some(eta, rng):
    return rng.random(len(eta)) < 0.7


def noisy(eta, rng):
    return eta + 0.5 * rng.normal(size=len(eta))


RESPONSES = {
    "gaussian": ({}, noisy),
    "gaussian, log": ({"link": "log"}, lambda e, r: noisy(np.exp(e), r)),
    "gaussian, dispersion": (
        {"dispersion_formula": "b"},
        lambda e, r: e + 0.5 * np.exp(panel()[0]["b"]) * r.normal(size=len(e)),
    ),
    "poisson, zeros": ({"zero_formula": "1"}, lambda e, r: r.poisson(5 * np.exp(e)) * some(e, r)),
    "negative_binomial": ({}, lambda e, r: r.poisson(np.exp(e) * r.gamma(5, 1, len(e)))),
    "binomial, probit": ({"link": "probit"}, lambda e, r: r.random(len(e)) < ndtr(e)),
    "gamma, identity": ({"link": "identity"}, lambda e, r: (e + 4) * r.gamma(50, 0.02, len(e))),
    "gamma, hurdle": ({"zero_formula": "1"}, lambda e, r: r.gamma(4, np.exp(e)) * some(e, r)),
    "tweedie": ({}, tweedie),
    "beta": ({}, lambda e, r: r.beta(20 * expit(e), 20 * expit(-e))),
    "ordinal, probit": (
        {"link": "probit"},
        lambda e, r: np.searchsorted([-1, 0, 1], e + r.normal(size=len(e))),
    ),
}


@pytest.mark.parametrize(
    ("name", "last"),
    [(name, LinearRegression) for name in RESPONSES]
    + [(name, Unweighted) for name in ("gaussian, dispersion", "poisson, zeros")],
)
def test_a_learner_of_squares_finds_what_the_model_with_that_term_finds(name, last):
    (X, eta), (options, draw) = panel(), RESPONSES[name]
    y, options = draw(eta, np.random.default_rng(1)), options | {"family": name.split(",")[0]}
    squares = make_pipeline(PolynomialFeatures(2, include_bias=False), last())
    model = MixedLearner(squares, MixedGLM("(1 | g)", **options), random_state=0).fit(X, y)
    exact = MixedGLM("a * b + I(a^2) + I(b^2) + (1 | g)", **options).fit(X, y)
    own = model.predict(X, kind="link", random_effects=False)
    expected, errors = exact.predict(X, kind="link", random_effects=False, return_std=True)
    # A linear fit would miss by 0.45, which is from 4 to 10 of these errors.
    assert np.std(own - expected) < np.sqrt(np.mean(errors**2))
    assert model.group_variance_ == pytest.approx(exact.group_variance_, rel=0.2)


def test_a_gaussian_target_is_y_less_the_effects_as_the_other_rows_show_them():
    X, eta = panel(12, 4)
    X, y = (
        X.assign(g=X["g"].where(X.index > 15, -1 - X.index)),
        noisy(eta, np.random.default_rng(1)),
    )
    model = MixedGLM("(1 | g)").fit(X, y)
    working = working_response(model._predictive(), model._read(X, None), y, np.zeros(len(y)), True)
    same = X["g"].to_numpy()[:, None] == X["g"].to_numpy()
    inverse = np.linalg.inv(model.group_variance_ * same + model.residual_variance_ * np.eye(48))
    inverse -= np.outer(inverse.sum(axis=0), inverse.sum(axis=0)) / inverse.sum()
    assert_allclose(working.weights, np.diag(inverse), rtol=1e-6)
    divisors = np.diag(inverse) if working.sample_weight is not None else np.diag(inverse).mean()
    assert_allclose(working.target, inverse @ y / divisors, atol=1e-6)


def test_shifts_are_the_effects_that_the_gaps_would_get():
    X, eta = panel(12, 4)
    with quietly():
        rows = MixedGLM("(a | g)").fit(X, noisy(eta, np.random.default_rng(1)))._read(X, None)
    rng, population, Z = np.random.default_rng(0), np.array([[1, 0.3], [0.3, 0.5]]), rows.term.Z
    weights, gaps = rng.uniform(1, 2, 48), rng.normal(size=48)
    shared = (Z @ population @ Z.T) * (rows.term.levels[:, None] == rows.term.levels)
    shifts = Shifts.of(rows, 0, population, weights, gaps)
    assert_allclose(shifts.at(rows), shared @ np.linalg.solve(shared + np.diag(1 / weights), gaps))
    assert not shifts.at(rows.in_new_levels()).any()


def test_a_known_group_is_not_corrected_twice():
    """A tree that has not seen a group errs by the gap to the next, and the other trees do not."""
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(12), 100)
    X = pd.DataFrame({"g": groups, "size": 1.0 * groups})
    y = groups + 0.3 * rng.normal(size=len(groups))
    model = MixedLearner(DecisionTreeRegressor(), MixedGLM(group_col="g"), random_state=0)
    means = pd.Series(y).groupby(groups).transform("mean")
    assert_allclose(model.fit(X, y).predict(X), means, atol=0.05)


N = 1200
ROW = np.arange(N)
FACTORS = {"school": ROW // 40, "child": ROW // 4, "item": ROW % 37, "region": ROW // 200}


@pytest.mark.parametrize(
    ("factors", "feature", "expected"),
    [
        ("child school", "child", "school"),
        ("region school", "region", "school"),
        ("school item", None, "school"),
        ("item school", None, "item"),
        ("school item", "item", "item"),
        ("region item", None, "item"),
        ("item region", "region", "region"),
    ],
)
def test_the_factor_whose_groups_the_folds_keep_whole(factors, feature, expected):
    rng, X = np.random.default_rng(0), pd.DataFrame(FACTORS)[factors.split()]
    with quietly():
        rows = MixedGLM(group_col=list(X)).fit(X, rng.normal(size=N))._read(X, None)
    numbers = (FACTORS[feature] if feature else 0) + rng.uniform(0, 0.5, N)
    groups = fold_groups(rows, numbers[:, None], 4, rng)
    assert (pd.factorize(groups)[0] == FACTORS[expected]).all()
    folds = deal(groups, 4, rng)
    assert (pd.Series(folds).groupby(groups).nunique() == 1).all()
    assert np.ptp(np.bincount(folds, minlength=4)) <= np.bincount(groups).max() + 3


def test_useless_features_of_the_groups_leave_their_variance_and_the_intervals_cover():
    (X, eta), rng = panel(300, 6), np.random.default_rng(1)
    X = X.join(pd.DataFrame(rng.normal(size=(300, 3))[X["g"]]).add_prefix("useless"))
    y, trees = noisy(eta, rng), DecisionTreeRegressor(min_samples_leaf=15)
    model = MixedLearner(trees, MixedGLM(group_col="g"), random_state=0).fit(X, y)
    exact = MixedGLM("I(a^2) + (1 | g)").fit(X, y)
    assert model.group_variance_ == pytest.approx(exact.group_variance_, rel=0.15)
    known = X[::6].assign(a=rng.uniform(-1, 1, 300))
    effects = (eta - bent(X["a"]))[::6]
    for rows, own in (known, effects), (known.assign(g=-1), 0.6 * rng.normal(size=300)):
        new, (low, high) = noisy(bent(known["a"]) + own, rng), model.predict_interval(rows).T
        assert_share(np.mean((low <= new) & (new <= high)), 300, 0.9)


def test_many_features_of_few_groups_are_warned_of():
    (X, eta), rng = panel(8, 40), np.random.default_rng(1)
    X = X.join(pd.DataFrame(1e-3 * rng.normal(size=(8, 5))[X["g"]]).add_prefix("useless"))
    model = MixedLearner(KNeighborsRegressor(30), MixedGLM(group_col="g"), random_state=0)
    with pytest.warns(UserWarning, match="5 features .* within the 8 groups of 'g'"):
        model.fit(X, noisy(eta, rng))


def test_a_learner_that_knows_nothing_is_left_out():
    X, eta = panel()
    y = noisy(eta, np.random.default_rng(1))
    model = MixedLearner(DummyRegressor(strategy="constant", constant=1), MixedGLM("(1 | g)"))
    assert_allclose(model.fit(X, y).predict(X), model.model.fit(X, y).predict(X))
    assert model.n_rounds_ == 0
    assert "learned nothing" in model.report()


@pytest.mark.slow
def test_the_iterative_solver_gives_what_the_direct_one_does(monkeypatch):
    (X, eta), rng = panel(), np.random.default_rng(1)
    X = X.assign(h=rng.integers(50, size=len(X)))
    y = noisy(eta + 0.5 * rng.normal(size=50)[X["h"]], rng)
    model = MixedLearner(KNeighborsRegressor(30), MixedGLM(group_col=["g", "h"]), random_state=0)
    direct = model.fit(X, y).predict(X)
    monkeypatch.setattr(ordering, "MOST_DENSE", -1)
    assert_allclose(model.fit(X, y).predict(X), direct, atol=0.01)
    assert "iterative" in model.report()


@pytest.mark.slow
def test_beside_a_field():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(-1, 1, (500, 3)), columns=["east", "north", "a"])
    eta = 2 + bent(X["a"]) + 0.7 * np.sin(3 * X["east"]) * np.cos(3 * X["north"])
    y, field = rng.poisson(np.exp(eta)), SpatialGLMM_APEM(coord_cols=["east", "north"])
    model = MixedLearner(KNeighborsRegressor(20), field, random_state=0)
    with quietly():
        own, linear = (
            m.fit(X[:300], y[:300]).predict(X[300:], kind="link") for m in (model, field)
        )
    assert np.std(own - eta[300:]) < 0.6 * np.std(linear - eta[300:])
    assert model.spatial_variance_ > 0
