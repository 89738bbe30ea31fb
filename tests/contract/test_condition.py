"""`condition` on every grouped model and its wrappers."""

import copy
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from chance import assert_share
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import (
    CASES,
    ROOT,
    cases,
    fit,
    grouped_cases,
    model_of,
    observe,
    quietly,
    spatial_cases,
)

from skmixed import MixedClassifier, MixedGLM, MultiQuantile, keep_columns

with_intervals = cases(lambda case: not case.spatial and case.name != "PenalizedQuantileRI")


def further(case):
    """Rows of known groups, and then the same ones under labels that sort first and are new."""
    X, y = (part[::20] for part in case.data())
    return pd.concat([X, X.assign(g=-1 - X["g"] // 10)]), np.r_[y, y]


def assert_same(first, second, X):
    expected = observe(second, X)
    for name, values in observe(first, X).items():
        assert_array_equal(values, expected[name], err_msg=name)


@grouped_cases
def test_the_parameters_and_the_original_stay_as_they_are(case):
    model, (X, y) = case.fitted(), further(case)
    saved = pickle.dumps(model)
    found = model.condition(X, y)
    assert type(found) is type(model)
    assert_same(model, pickle.loads(saved), X)
    pd.testing.assert_frame_equal(found.summary(), model.summary())
    fixed = [own.predict(X, random_effects=False) for own in (found, model)]
    assert_array_equal(*fixed)
    assert_array_equal(found.predict(case.as_new(X)), model.predict(case.as_new(X)))
    assert list(found.random_effects_.index) == sorted({*range(40), *X["g"]})
    pd.testing.assert_frame_equal(found.factor_effects_["g"], found.random_effects_)
    assert "20 row(s) given to condition" in found.report()
    least = -1e-9 if case.name == "PenalizedQuantileRI" else 0  # its penalty may move no effect
    assert found.score(X, y) - model.score(X, y) > least
    if not case.crossed:
        others = case.data()[0].query("g not in @X.g")
        assert_array_equal(found.predict(others), model.predict(others))


@grouped_cases
def test_two_calls_are_one_also_across_copies_and_pickles(case):
    model, (X, y) = case.fitted(), further(case)
    whole, first = model.condition(X, y), model.condition(X[:13], y[:13])
    assert len(first.random_effects_) < len(whole.random_effects_)
    for twin in (first, copy.deepcopy(first), pickle.loads(pickle.dumps(first))):
        assert_array_equal(twin.condition(X[13:], y[13:]).predict(X), whole.predict(X))
    assert_same(pickle.loads(pickle.dumps(whole)), whole, X)


@with_intervals
def test_intervals_chances_and_draws_follow(case):
    model, (X, y) = case.fitted(), further(case)
    found, X, y = model.condition(X, y), X[8::3], y[8::3]
    stds = [
        own.predict(X[1:], return_std=True, **{"kind": "link"} if case.glmm else {})[1]
        for own in (found, model)
    ]
    informed = (y[1:] > 0) | (not case.zeros)  # a zero may be an extra one, and tell nothing
    assert (stds[0] < stds[1])[informed].all()
    chances = found.predict_cdf(X, y)
    shares = (found.sample_y(X, 4000, np.random.default_rng(0)) <= y[:, None]).mean(axis=1)
    assert_share(shares, 4000, chances)
    assert (found.predict_cdf(X, found.predict_interval(X, 0.8)[:, 1]) > 0.9 - 1e-5).all()


@with_intervals
def test_it_is_close_to_a_refit(case):
    X, y = case.data()
    subject = X.index[X["g"] == X["g"].value_counts().idxmax()]
    model = case.fit(X.drop(subject), y.drop(subject))
    with quietly():
        found = model.condition(X.loc[subject], y[subject]).predict(X.loc[subject])
    scale = case.fitted().sample_y(X.loc[subject], 1000).std(axis=1)
    # A short chain adds its Monte Carlo error, and 39 groups leave the parameters room to move.
    assert np.sqrt(np.mean(((found - case.fitted().predict(X.loc[subject])) / scale) ** 2)) < 0.3


@pytest.mark.parametrize("options", [{"quantile": 0.9}, {"quantile": 0.5, "slope_cols": ["a"]}])
def test_a_known_groups_quantile_is_close_to_a_refit_whatever_its_rows_say(options):
    """One row is old, and the others lie far from it, which a normal summary would resist."""
    case, options = CASES[2], options | {"sampler": "variational"}
    X, y = (
        pd.concat(parts, ignore_index=True)
        for parts in zip(*map(case.data, [0.8] * 4, range(4)), strict=True)
    )
    X["g"] += np.repeat(40 * np.arange(4), 200)
    subject = X.index[X["g"] == X["g"].value_counts().idxmax()]
    y[subject[0]] -= 2.5
    later, refit = subject[1:4], case.fit(X.drop(subject[4:]), y.drop(subject[4:]), **options)
    model = case.fit(X.drop(subject[1:]), y.drop(subject[1:]), **options)
    found = model.condition(X.loc[later], y[later]).predict(X.loc[later])
    assert_allclose(found, refit.predict(X.loc[later]), atol=0.2 * 0.6)  # 0.6 is the predictive sd


def test_a_refit_forgets_the_rows_and_a_change_to_them_does_nothing():
    case = CASES[0]
    X, y = further(case)
    found = case.fitted().condition(X, y)
    expected, y[:] = found.predict(X), 0.0
    assert_array_equal(pickle.loads(pickle.dumps(found)).predict(X), expected)
    assert_same(fit(found, *case.data()), case.fitted(), X)
    assert vars(found).keys() == vars(case.fitted()).keys()


def test_attributes_by_group_and_plots_follow():
    from skmixed.plotting import plot_random_effects

    case = CASES[2]
    found = case.fitted().condition(*further(case))
    penalties = pd.Series(found.lasso_penalties_, found.random_effects_.index)
    assert_array_equal(penalties.loc[0:], case.fitted().lasso_penalties_)
    assert penalties.loc[:-1].isna().all()
    for model in (found, CASES[-1].fitted().condition(*further(CASES[-1]))):
        shown = plot_random_effects(model).data_
        assert set(shown.index) == set(model.random_effects_.index)
        assert (shown["lower"] < shown["upper"]).all()


def test_groups_come_as_at_fit_and_need_their_labels():
    (X, y), (more, values) = CASES[0].data(), further(CASES[0])
    named = MixedGLM("y ~ a + (1 | g)").fit(X, y)
    passed = MixedGLM().fit(X[["a"]], y, X["g"].astype(str))
    labels = more["g"].astype(str)
    found = passed.condition(more[["a"]], values, labels).predict(more[["a"]], labels)
    assert_allclose(found, named.condition(more.assign(y=values)).predict(more))
    with pytest.raises(ValueError, match="pass them to condition"):
        passed.condition(more[["a"]], values)
    with pytest.raises(ValueError, match="groups= was passed as well"):
        named.condition(more, values, labels)
    with pytest.raises(ValueError, match="missing group label"):
        named.condition(more.assign(g=None), values)
    with pytest.warns(UserWarning, match="differ only in type"):
        named.condition(more.assign(g=labels), values)


def test_a_row_with_a_gap_is_dropped_if_the_model_drops_them():
    case = CASES[0]
    model, (X, y) = fit(model_of(case, True, missing="drop"), *case.data()), further(case)
    table = X.assign(y=y).astype({"g": float}).reset_index(drop=True)
    table.loc[0, "y"] = table.loc[1, "a"] = table.loc[2, "g"] = np.nan
    assert_same(model.condition(table), model.condition(table[3:]), X)


def test_no_rows_change_nothing():
    X, y = further(CASES[4])
    assert_same(CASES[4].fitted().condition(X[:0], y[:0]), CASES[4].fitted(), X)


def test_a_response_outside_the_family_is_refused():
    case = CASES[4]
    X, y = further(case)
    with pytest.raises(ValueError, match="negative"):
        case.fitted().condition(X, -y)


@spatial_cases
def test_a_map_refuses(case):
    with pytest.raises(ValueError, match="SpatialGLMM_APEM cannot be conditioned"):
        case.fitted().condition(*case.data())


def test_a_model_without_groups_refuses():
    X, y = CASES[0].data()
    with quietly(), pytest.raises(ValueError, match="MixedGLM cannot be conditioned"):
        MixedGLM("a").fit(X, y).condition(X, y)


@pytest.mark.parametrize(
    "path",
    sorted(ROOT.glob("tests/saved/format-[12]/*")),
    ids=lambda p: f"{p.parent.name}-{p.stem}",
)
def test_a_saved_model_is_conditioned_or_refuses_by_name(path):
    saved, name = pickle.loads(path.read_bytes()), path.stem.split("-")[0]
    model, X = saved["model"], pd.DataFrame(saved["rows"])
    lacking = {"SpatialGLMM_APEM", "MixedClassifier", "PenalizedQuantileRI", "MultiQuantile"}
    if name in lacking or (name, path.parent.name) == ("BayesENQuantile", "format-1"):
        with pytest.raises(ValueError, match="cannot be conditioned"):
            model.condition(X, np.ones(len(X)))
    else:
        low, high = (model.condition(X, np.full(len(X), y)).predict(X) for y in (1, 4))
        assert high.mean() > low.mean()


def test_a_classifier_takes_its_own_classes():
    X, y = CASES[0].data()
    labels, first = np.where(y > y.median(), "yes", "no"), X[:5].assign(g=-1)
    model = MixedClassifier(MixedGLM(group_col="g")).fit(X, labels)
    before = model.predict_proba(first)
    found = model.condition(first, ["yes"] * 5).predict_proba(first)[:, 1]
    assert_array_equal(found, model.estimator_.condition(first, np.ones(5)).predict(first))
    assert (found > before[:, 1]).all()
    assert_array_equal(model.predict_proba(first), before)
    with pytest.raises(ValueError, match="'maybe'"):
        model.condition(first, ["maybe"] * 5)


def test_quantiles_follow_through_a_pipeline():
    X, y = CASES[2].data()
    scaler = keep_columns(StandardScaler(), ["g", "kind"])
    model = fit(MultiQuantile(make_pipeline(scaler, CASES[2].model(sampler="variational"))), X, y)
    first = X[:5].assign(g=-1)
    before = model.predict(first)
    found = model.condition(first, before[:, 2]).predict(first)
    assert (found[:, 1] > before[:, 1]).all()
    assert (np.ptp(found, axis=1) < np.ptp(before, axis=1)).all()
    assert_array_equal(model.predict(first), before)


@pytest.mark.parametrize(
    ("terms", "family"),
    [
        ("(x | g)", "gaussian"),
        ("(1 | g)", "poisson"),
        ("(1 | g) + (1 | h)", "gaussian"),
        ("ar1(x | g)", "gaussian"),
    ],
)
def test_one_subject_touches_nothing_as_long_as_the_groups(terms, family):
    rng, n_groups = np.random.default_rng(0), 30_000
    g = np.repeat(np.arange(n_groups), 3)
    table = pd.DataFrame({"g": g.astype(str), "x": rng.normal(size=len(g))})
    table["h"] = rng.integers(5, size=len(g))
    table["y"] = rng.poisson(np.exp(0.5 * np.sin(g) + 0.2 * table["h"]))
    visits = table[:6].assign(g=["new"] * 3 + ["0"] * 3).copy()
    wanted = visits.assign(g=["new", "0", "other"] * 2)
    with quietly():
        model = MixedGLM(f"y ~ x + {terms}", family=family).fit(table)
    # Another copy loads the kernels, so that this one's first call is what is measured.
    pickle.loads(pickle.dumps(model)).condition(visits).predict(wanted, return_std=True)
    tracemalloc.start()
    model.condition(visits).predict(wanted, return_std=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n_groups
