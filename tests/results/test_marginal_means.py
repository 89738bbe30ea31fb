"""Marginal means and contrasts against brute force. R's results are in tests/reference."""

import re
from contextlib import nullcontext
from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from chance import assert_share
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from support import ROOT, quietly

from skmixed import MixedGLM, RandomInterceptSMCMC
from skmixed.results.known_variances import allowing_for_variances
from skmixed.results.marginal.tukey import tukey_bound, tukey_p


@cache
def unbalanced():
    rng, n = np.random.default_rng(0), 400
    X = pd.DataFrame(
        {
            "g": rng.integers(25, size=n),
            "a": rng.choice(["p", "q", "r"], n, p=[0.5, 0.3, 0.2]),
            "b": rng.choice(["u", "v"], n, p=[0.7, 0.3]),
            "x": rng.uniform(1, 5, n),
            "t": rng.uniform(1, 3, n),
        }
    )
    eta = np.sin(X["x"]) * (1 + (X["a"] == "q")) / 2 + 0.5 * (X["b"] == "v")
    eta += rng.normal(0, 0.5, 25)[X["g"]]
    kept = rng.random(n) > expit(-2 + X["t"] / 2 + (X["a"] == "r"))
    return X.assign(
        y=eta + rng.normal(0, 0.5, n),
        count=rng.poisson(2 * np.exp(eta)) * kept,
        hits=rng.binomial(8, expit(eta)) * kept,
        amount=rng.gamma(8, (4 + eta) / 8) * kept,
        rating=np.digitize(2 * eta + rng.logistic(size=n), [-1, 0.5, 2]),
    )


def fitted(formula, X=None, **options):
    with quietly():  # of misfits, which do not matter here
        return MixedGLM(formula, **options).fit(unbalanced() if X is None else X)


def cells(**values):
    return pd.DataFrame(product(*values.values()), columns=list(values))


@pytest.mark.parametrize(
    "right",
    [
        "a * b * x",
        "0 + a + b:x",
        "a * ns(x, df=3) + b",
        "a / poly(x, 2) + b:log(x)",
        "a + s(x, by=a) + b",
        "C(a, contr.helmert) * scale(x) + I(x^2):b + offset(log(t))",
    ],
)
def test_means_and_slopes_are_averages_of_predictions(right):
    model, x = fitted(f"y ~ {right} + (1 | g)"), unbalanced()["x"].mean()

    def averaged(x):
        grid = cells(a="pqr", b="uv", x=[x], t=[1.0])
        return model.predict(grid, random_effects=False).reshape(3, 2).mean(axis=1)

    assert_allclose(model.marginal_means("a")["estimate"], averaged(x))
    assert_allclose(
        model.marginal_means("a", by="x", at={"x": [2, 3]}).loc[3, "estimate"], averaged(3)
    )
    slopes = (averaged(x + 1e-4) - averaged(x - 1e-4)) / 2e-4
    assert_allclose(model.marginal_means("a", slope="x")["estimate"], slopes, rtol=1e-5)


@pytest.mark.parametrize(
    ("left", "options"),
    [
        ("y", {}),
        pytest.param("count", {"family": "poisson", "zero_formula": "a"}, marks=pytest.mark.slow),
        pytest.param("rating", {"family": "ordinal"}, marks=pytest.mark.slow),
    ],
    ids=["gaussian", "zeros", "ordinal"],
)
def test_no_result_depends_on_the_coding_or_the_baseline(left, options):
    X = unbalanced()
    backwards = X.assign(b=pd.Categorical(X["b"], ["v", "u"]))
    codings = ["a", "C(a, contr.sum)", "C(a, contr.helmert)", "C(a, contr.poly)", "relevel(a, 'r')"]
    models = [fitted(f"{left} ~ {a} * b + x + (1 | g)", **options) for a in codings]
    models.append(fitted(f"{left} ~ a * b + x + (1 | g)", backwards, **options))
    if left != "rating":  # whose thresholds need an intercept
        models.append(fitted(f"{left} ~ 0 + a:b + x + (1 | g)", **options))
    methods = MixedGLM.marginal_means, partial(MixedGLM.contrasts, versus="q")
    for method, kind in product(methods, ("link", "rate")):
        first, *others = (method(model, "a", kind=kind) for model in models)
        for other in others:
            assert_allclose(other.loc[first.index], first, rtol=2e-3, atol=1e-4)


NONLINEAR = {
    "log": ("count", {"family": "poisson"}),
    "cloglog": ("I(y > 0)", {"family": "binomial", "link": "cloglog"}),
    "zeros": ("count", {"family": "poisson", "zero_formula": "a + t + x"}),
    "binomial zeros": ("cbind(hits, 8 - hits)", {"family": "binomial", "zero_formula": "a + x"}),
    "hurdle": ("amount", {"family": "gamma", "link": "identity", "zero_formula": "a + x"}),
    "ordinal": ("rating", {"family": "ordinal"}),
}


@pytest.mark.parametrize(
    "name",
    [
        "zeros",
        "ordinal",
        *(
            pytest.param(n, marks=pytest.mark.slow)
            for n in NONLINEAR
            if n not in ("zeros", "ordinal")
        ),
    ],
)
def test_rates_and_their_slopes_follow_the_predictions(name):
    left, options = NONLINEAR[name]
    model, t = fitted(f"{left} ~ a * x + (1 | g)", **options), unbalanced()["t"].mean()

    def rates(x):
        return model.predict(cells(a="pqr", x=[x], t=[t]), kind="rate", random_effects=False)

    def means(x, **more):
        return model.marginal_means("a", at={"x": x}, kind="rate", **more)

    assert_allclose(means(2)["estimate"], rates(2))
    slopes = means(2, slope="x")
    assert_allclose(slopes["estimate"], (rates(2.001) - rates(1.999)) / 0.002, rtol=1e-4)
    first, second, _ = rates(2)
    odds = first / (1 - first) / (second / (1 - second))
    expected = {"binomial zeros": odds, "log": first / second, "zeros": first / second}
    pair = model.contrasts("a", at={"x": 2}, kind="rate").iloc[0]
    if name == "ordinal":  # the odds of a later class
        latent = model.marginal_means("a", at={"x": 2})["estimate"]
        expected[name] = np.exp(latent["p"] - latent["q"])
    assert pair["estimate"] == pytest.approx(expected.get(name, first - second))
    assert pair.name == ("p / q" if name in expected else "p - q")
    if name in ("cloglog", "hurdle"):  # a slope's error is that of a small difference
        step = model.contrasts("x", by="a", at={"x": [2.001, 1.999]}, kind="rate")
        assert_allclose(slopes["std_error"], step["std_error"] / 0.002, rtol=1e-3)


def test_the_link_scale_leaves_the_zeros_out_and_says_so():
    model = fitted("count ~ a + (1 | g)", family="poisson", zero_formula="b")
    assert model.marginal_means("a").loc["p", "estimate"] == pytest.approx(model.intercept_)
    assert len(model.marginal_means("b", kind="rate")) == 2
    with pytest.raises(ValueError, match="zero_formula count only with kind='rate'"):
        model.marginal_means("b")


def test_two_ordered_classes_are_a_binomial():
    models = (fitted("I(y > 0) ~ a + (1 | g)", family=name) for name in ("ordinal", "binomial"))
    ordinal, binomial = (model.marginal_means("a", kind="rate").iloc[:, :2] for model in models)
    assert_allclose(ordinal, binomial, rtol=1e-3)


def test_what_the_data_cannot_estimate_is_nan():
    X = unbalanced().query("not (a == 'r' and b == 'v')")
    model = fitted("y ~ a * b + (1 | g)", X)
    with pytest.warns(UserWarning, match="1 of the 3 result.* not estimable"):
        means = model.marginal_means("a")
    assert means.isna().all(axis=1).tolist() == means.isna().any(axis=1).tolist() == [0, 0, 1]
    with pytest.warns(UserWarning, match="2 of the 6"):
        pairs = model.contrasts("a", by="b")
    assert pairs["p_value"].isna().tolist() == [0, 0, 0, 0, 1, 1]
    assert model.marginal_means("a", at={"b": "u"}).notna().all(axis=None)


def test_an_array_names_its_columns_by_position():
    X = unbalanced()
    values = np.column_stack([X["g"], X["b"] == "v", X["x"]])
    with quietly():
        found = MixedGLM(group_col=0).fit(values, X["y"]).marginal_means(1)
    assert_allclose(found, fitted("y ~ b + x + (1 | g)").marginal_means("b"), rtol=1e-5)


def test_weights_count_in_the_training_means():
    X, weights = unbalanced(), 1 + (unbalanced()["x"] > 3) * 2
    with quietly():
        weighted = MixedGLM("y ~ a + x + (1 | g)").fit(X, sample_weight=weights)
    repeated = fitted("y ~ a + x + (1 | g)", X.loc[X.index.repeat(weights)])
    assert_allclose(weighted.marginal_means("a"), repeated.marginal_means("a"), rtol=1e-4)
    assert_allclose(weighted.variance_explained(), repeated.variance_explained(), rtol=1e-4)


@pytest.mark.parametrize(("n_means", "freedom"), [(3, 2.5), (4, 10), (20, 40), (50, 1000)])
def test_tukeys_distribution_is_scipys(n_means, freedom):
    t, each = np.array([0.5, 2.0, 4.0]), np.full(3, float(freedom))
    expected = stats.studentized_range.sf(t * np.sqrt(2), n_means, freedom)
    assert_allclose(tukey_p(t, n_means, each), expected, rtol=1e-4)
    assert_allclose(tukey_p(tukey_bound(0.05, n_means, each), n_means, each), 0.05, rtol=1e-5)


def test_holm_and_bonferroni():
    model = fitted("y ~ a * b + x + (1 | g)")
    plain, holm, bonferroni = (
        model.contrasts(["a", "b"], versus=("q", "u"), adjust=adjust)["p_value"]
        for adjust in ("none", "auto", "bonferroni")
    )
    assert list(plain.index[:2]) == ["p u - q u", "r u - q u"]
    assert_allclose(bonferroni, np.minimum(5 * plain, 1))
    plain = plain.sort_values()
    assert_allclose(holm[plain.index], np.minimum((plain * [5, 4, 3, 2, 1]).cummax(), 1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"term": "g"}, "not among the model's fixed features: 'a', 'x'"),
        ({"term": "a", "by": "a"}, "twice"),
        ({"term": "a", "at": {"a": ["p", "z"]}}, "'z', but the levels are 'p', 'q', 'r'"),
        ({"term": "a", "at": {"x": np.nan}}, "missing value"),
        ({"term": "a", "at": [1]}, "must be a dict"),
        ({"term": "a", "slope": "a"}, "slope must name a number"),
        ({"term": "x"}, "two or more values"),
        ({"term": "a", "versus": "z"}, "versus has 'z'"),
        ({"term": "a", "versus": "p", "adjust": "tukey"}, "for all pairs"),
        ({"term": "a", "adjust": "sidak"}, "adjust must be"),
        ({"term": "a", "kind": "response"}, "kind must be"),
        ({"term": "a", "coverage": 95}, "coverage must"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        fitted("y ~ a + x + (1 | g)").contrasts(**options)


def test_the_design_keeps_the_index_and_marks_dropped_rows():
    model, rows = fitted("y ~ a + log(x) + (1 | g)", missing="drop"), cells(a="qr", x=[np.e, None])
    design = model.design_matrix(rows.set_axis(list("klmn")))
    assert_allclose(design.loc[["k", "m"]], [[1, 1, 0, 1], [1, 0, 1, 1]])
    assert design.loc[["l", "n"]].isna().all(axis=None)


def test_the_recipe_for_marginaleffects():
    pytest.importorskip("marginaleffects.predictions")
    import marginaleffects
    import polars

    if not polars.__version__.startswith("1."):
        pytest.skip("marginaleffects 0.6 fails with Polars 2")
    names = {}
    page = (ROOT / "docs/recipes.md").read_text(encoding="utf-8")
    exec(re.search(r"^```py\n(.*?)^```", page, re.MULTILINE | re.DOTALL)[1], names)
    model, handed, rows = names["model"], names["handed"], names["women"]
    found = marginaleffects.avg_predictions(handed)["estimate"][0]
    assert found == pytest.approx(model.predict(rows, random_effects=False).mean())
    cell = marginaleffects.datagrid(model=handed, urban=["N", "Y"], livch="1", age=2.0)
    found = marginaleffects.predictions(handed, newdata=cell)
    ours = model.marginal_means("urban", at={"livch": "1", "age": 2}, kind="rate")
    for name in ("estimate", "std_error"):
        assert_allclose(found[name], ours[name], rtol=1e-4)


def _trial_without_effects(rng):
    """Four arms of unequal size, which vary between 24 subjects; and a fifth of the rows lost."""
    subject = np.repeat(np.arange(24), 4)
    X = pd.DataFrame({"g": subject, "visit": np.tile(list("klmn"), 24)})
    X["arm"] = np.repeat(list("abcd"), [4, 5, 7, 8])[subject]
    return X.assign(y=rng.normal(size=24)[subject] + rng.normal(size=96))[rng.random(96) > 0.2]


@pytest.mark.slow
def test_adjusted_pairs_make_a_false_claim_in_one_data_set_of_twenty():
    rng, n_sets, claims = np.random.default_rng(1), 400, []
    for _ in range(n_sets):
        model = fitted("y ~ arm + visit + (1 | g)", _trial_without_effects(rng))
        claims.append([model.contrasts(own)["p_value"].min() < 0.05 for own in ("arm", "visit")])
    assert_share(np.mean(claims, axis=0), n_sets, 0.05)


def test_the_allowance_for_known_variances_is_remls_and_satterthwaites():
    """Large counts are as good as a Gaussian y, their logarithm."""
    rng = np.random.default_rng(0)
    X = (
        _trial_without_effects(rng)
        .groupby("g")
        .head(2)
        .groupby("g")
        .filter(lambda own: len(own) > 1)
    )
    X["y"] = np.round(1e5 * np.exp(rng.normal(size=24)[X["g"]]))
    counts = fitted("y ~ arm + (1 | g)", X, family="poisson")
    exact = fitted("log(y) ~ arm", X.groupby("g").head(1)).summary().iloc[1]
    added, change = allowing_for_variances(counts._fit_)
    row = counts._fit_.schema.basis.to_user[1]
    variance = counts.coef_covariance_.iloc[1, 1]
    assert variance + row @ added @ row == pytest.approx(exact["std_error"] ** 2, rel=0.05)
    assert 2 * (variance / (row @ change @ row)) ** 2 == pytest.approx(exact["df"] + 4, rel=0.02)


def test_a_contrast_that_rests_on_known_variances_is_warned_of():
    X = pd.DataFrame({"g": np.arange(32) // 4, "arm": np.arange(32) // 16 == 1})
    for gap, doubtful in ((1.1, True), (3.0, False), (0.2, False)):
        y = np.round(200 * np.exp(gap * X["arm"] + np.array([-1, -0.3, 0.3, 1])[X["g"] % 4]))
        model = fitted("y ~ arm + (1 | g)", X.assign(y=y), family="poisson")
        with pytest.warns(UserWarning, match="undecided") if doubtful else nullcontext():
            model.contrasts("arm")


def test_the_posterior_of_a_vague_model_gives_students_intervals():
    X, formula = unbalanced(), "y ~ a * ns(x, df=3) + b + (1 | g)"
    with quietly():
        drawn = RandomInterceptSMCMC(formula, prior="vague", n_draws=4000, random_state=0).fit(X)
    found, expected = drawn.contrasts("a"), fitted(formula).contrasts("a")
    for name in ("lower", "upper"):  # six times the Monte Carlo error
        assert_allclose((found[name] - expected[name]) / expected["std_error"], 0, atol=0.15)
