"""Awkward inputs, on every estimator that they apply to."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from chance import assert_within_error
from numpy.testing import assert_allclose, assert_array_equal
from refits import assert_same_fit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import (
    CASES,
    assert_same_predictions,
    binomial_cases,
    cases,
    continuous_cases,
    count_cases,
    every_case,
    grouped_cases,
    leaves_out_a_term,
    quietly,
    spatial_cases,
)

from skmixed import RandomInterceptSMCMC, SpatialGLMM_APEM
from skmixed.datasets import make_random_intercept, make_spatial

RELABELLINGS = {
    "float": lambda g: g.astype(float),
    "text": lambda g: "school " + g.astype(str),
    "categorical": lambda g: pd.Categorical(g, categories=np.arange(50)[::-1]),
    "date": lambda g: pd.Timestamp("2020-01-01") + pd.to_timedelta(g, unit="D"),
    "nullable": lambda g: g.astype("Int64"),
}


@grouped_cases
@pytest.mark.parametrize("kind", RELABELLINGS)
def test_labels_of_any_type_give_the_same_model(case, kind):
    X, y = case.data()
    relabelled = X.assign(g=RELABELLINGS[kind](X["g"]))
    model = case.fit(relabelled, y)
    assert_array_equal(model.predict(relabelled[::-1])[::-1], case.fitted().predict(X))
    effects = model.random_effects_.loc[list(relabelled["g"])]
    assert_array_equal(effects, case.fitted().random_effects_.loc[X["g"]])


@grouped_cases
def test_labels_match_by_value(case):
    model, X = case.fitted(), case.data()[0][50:]
    for labels in (X["g"].astype(float), X["g"].astype("category"), X["g"].astype(object)):
        assert_array_equal(model.predict(X.assign(g=labels)), model.predict(X))


@grouped_cases
@pytest.mark.parametrize("missing", [None, np.nan, pd.NA, "", "  "])
def test_a_missing_label(case, missing):
    X, y = case.data()
    holed = X.astype({"g": object})
    holed.loc[[0, 1], "g"] = missing
    with pytest.raises(ValueError, match="'g' has 2 missing group label"):
        case.fit(holed, y)
    model = case.fitted()
    assert_array_equal(model.predict(holed)[:2], model.predict(X.assign(g=-1))[:2])


@grouped_cases
def test_lookalike_labels_warn_with_examples(case):
    X, y = case.data()
    with pytest.warns(UserWarning, match=r"'g'.*\(0, '0'\).*new group"):
        case.fitted().predict(X.astype({"g": str}))
    for variant in ("S0", " s0", "s0\N{NO-BREAK SPACE}"):
        labels = "s" + X["g"].astype(str)
        labels[1] = variant
        with pytest.warns(UserWarning, match=r"'g' has labels that differ only.*\('s0', "):
            case.fit(X.assign(g=labels), y)


@every_case
def test_rows_match_by_position(case):
    X, y = case.data()
    expected, rng = case.fitted().predict(X), np.random.default_rng(0)
    for index in (rng.permutation(len(y)), np.zeros(len(y)), [f"r{i}" for i in range(len(y))]):
        indexed = X.set_axis(index)
        assert_array_equal(case.fit(indexed, y).predict(indexed), expected)
    order = rng.permutation(len(y))
    shuffled = case.fit(X.iloc[order], y.iloc[order])
    assert_same_fit(case, shuffled.predict(X))


@every_case
@pytest.mark.parametrize("container", ["nullable", "polars", "objects", "lists"])
def test_every_container_gives_the_same_result(case, container):
    X, y = case.data()
    table, response = {
        "nullable": (X.convert_dtypes(), y.convert_dtypes()),
        "polars": (pl.DataFrame(X.to_dict("list")), pl.Series(y.to_numpy())),
        "objects": (X.to_numpy(dtype=object), y.to_numpy(dtype=object)),
        "lists": (X.to_numpy().tolist(), y.tolist()),
    }[container]
    positions = case.roles_by_position()
    assert_array_equal(
        case.fit(table, response, **positions).predict(table), case.fitted().predict(X)
    )


NOT_FEATURES = {
    "decimal comma": (lambda X: X["b"].map("{:.3f}".format).str.replace(".", ","), "to_numeric"),
    "percent": (lambda X: (10 * X["b"]).astype(int).astype(str) + "%", "to_numeric"),
    "stray text": (lambda X: X["b"].astype(object).mask(X.index == 5, "n/a"), "'n/a'"),
    "date": (lambda X: pd.date_range("2020", periods=len(X)), "dates"),
    "date as text": (lambda X: np.where(X["b"] > 0.5, "2020-01-31", "2020-02-29"), "dates"),
    "id": (lambda X: [f"id{i}" for i in range(len(X))], "looks like an ID"),
    "categorical id": (lambda X: pd.Categorical(range(len(X))), "looks like an ID"),
}


@every_case
@pytest.mark.parametrize("kind", NOT_FEATURES)
def test_what_is_no_feature_is_refused(case, kind):
    X, y = case.data()
    make, message = NOT_FEATURES[kind]
    with pytest.raises(ValueError, match=f"'b'.*{message}"):
        case.fit(X.assign(b=make(X)), y)


@every_case
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (np.inf, "inf")])
def test_values_that_are_not_finite(case, value, word):
    X, y = case.data()
    for column in set(X.columns) - {"g", "h", "kind"}:
        holed = X.assign(**{column: X[column].astype(float).mask(X.index < 3, value)})
        with pytest.raises(ValueError, match=f"'{column}' has 3 .*{word}"):
            case.fit(holed, y)
        with pytest.raises(ValueError, match=f"'{column}' has 3 .*{word}"):
            case.fitted().predict(holed)
    with pytest.raises(ValueError, match=f"y has 2 .*{word}"):
        case.fit(X, y.astype(float).mask(y.index < 2, value))


@every_case
def test_an_unseen_or_missing_level(case):
    X, _ = case.data()
    with pytest.raises(ValueError, match=r"'kind'.*'z', unseen"):
        case.fitted().predict(X.assign(kind="z"))
    with pytest.raises(ValueError, match="'kind' has 1 missing"):
        case.fitted().predict(X.assign(kind=X["kind"].mask(X.index == 0)))


@every_case
def test_an_absent_role_column(case):
    X, y = case.data()
    with pytest.raises(ValueError, match=r"The columns are .*'a', 'b', 'kind'.*keep_columns"):
        case.fit(X.iloc[:, 1:], y)
    with pytest.raises(ValueError, match=r"no column names.*keep_columns"):
        make_pipeline(StandardScaler(), case.model()).fit(X.drop(columns="kind"), y)
    with pytest.raises(ValueError, match="feature names should match"):
        case.fitted().predict(X.iloc[:, ::-1])


@every_case
@leaves_out_a_term
def test_the_intercept_only_model(case):
    X, y = case.data()
    model = case.fit(X[case.role_columns], y)
    assert model.coef_.shape == (0,)
    assert model.score(X[case.role_columns], y) > 0.1


@every_case
@leaves_out_a_term
def test_one_group_or_site(case):
    X, y = case.data()
    X = X.assign(east=1.0, north=2.0) if case.spatial else X.assign(g=0)
    with pytest.warns(UserWarning, match="not identified|not estimable"):
        model = case.fit(X, y)
    assert np.isfinite(model.predict(X)).all()


@continuous_cases
def test_only_singleton_groups(case):
    X, y = case.data()
    X = X.assign(g=np.arange(len(y)))
    with pytest.warns(UserWarning, match="not identified|not estimable"):
        model = case.fit(X, y)
    assert np.isfinite(model.predict(X)).all()


@grouped_cases
@pytest.mark.parametrize("seed", range(3))
def test_default_chains_converge_without_group_variance(case, seed):
    lengths = {"n_draws": 1000, "n_chains": 4} if "n_draws" in case.options else {}
    model = case.model(**lengths).fit(*case.data(effect_size=0, seed=seed))  # a warning would fail
    unit = 4 if case.family == "ordinal" else 1  # logistic errors, against a deviation of 1/2
    assert model.random_effects_["intercept"].std() < 0.25 * unit


@every_case
def test_no_group_variance(case):
    X, y = case.data(effect_size=0)
    role, columns = (
        ("coord_cols", ["east", "north"]) if case.spatial else ("group_col", case.factors)
    )
    with quietly():
        model, pooled = case.fit(X, y), case.fit(X.drop(columns=columns), y, **{role: None})
    # A quantile moves with the few rows next to it. Over seeds, its largest gap is 0.06 ± 0.03,
    # and that of a mean at most 0.02 ± 0.01. The coefficients themselves are about 0.4.
    assert_allclose(model.coef_, pooled.coef_, atol=0.25 if "quantile" in case.options else 0.1)


@every_case
def test_collinear_and_constant_columns(case):
    X, y = case.data()
    wide = X.assign(twin=2 * X["a"] - X["b"], flat=0.1, same="x")
    with pytest.warns(UserWarning, match="'twin', 'flat', 'same' are constant, or collinear"):
        model = case.fit(wide, y)
    assert_array_equal(model.coef_[4:], [0, 0])
    assert model.summary().loc["twin"][1:].isna().all()
    assert_same_fit(case, model.predict(wide))


@every_case
def test_more_columns_than_rows(case):
    X, y = (part[:12] for part in case.data())
    X = X.join(pd.DataFrame(np.random.default_rng(0).normal(size=(12, 15))).add_prefix("n"))

    def agreement(**changes):
        with quietly(), pytest.warns(UserWarning, match="more columns than rows"):
            model = case.fit(X, y, **changes)
        assert model.coef_.shape == model.coef_names_.shape
        return np.corrcoef(model.predict(X), y)[0, 1]

    # No variance is identified, so a posterior has very long tails. Its mean follows y less closely
    # than an optimum does, by about 0.88, and now and then one far draw spoils it.
    if "n_draws" in case.options:
        assert any(agreement(random_state=seed) > 0.7 for seed in range(6))
        return
    try:
        found, refusal = agreement(), None
    except ValueError as error:  # Tweedie's series may overflow, as its dispersion falls to zero
        found, refusal = 0, str(error)
    assert found > 0.9 or (case.family == "tweedie" and "do not determine" in (refusal or ""))


@every_case
@pytest.mark.parametrize(("factor", "shift"), [(1e6, 0), (1e-6, 0), (1, 1e9)])
def test_units_do_not_matter(case, factor, shift):
    X, y = case.data()
    changed = X.copy()
    for column in {"a", "east", "north"} & set(X.columns):
        changed[column] = X[column] * factor + shift
    y_factor, y_shift = (factor, shift) if case.family == "gaussian" else (1, 0)
    model = case.fit(changed, y * y_factor + y_shift)
    assert_same_fit(case, (model.predict(changed) - y_shift) / y_factor)
    if hasattr(model, "predict_interval"):
        stds = model.predict(changed, return_std=True)[1] / y_factor
        assert_allclose(stds, case.fitted().predict(X, return_std=True)[1], rtol=0.3)


@continuous_cases
def test_ties_and_perfect_fits(case):
    X, y = case.data()
    for response in (y.round(), (y > 2).astype(float), 3 * X["a"], X["g"] * 1.0):
        with quietly():
            model = case.fit(X, response)
        assert np.isfinite(model.predict(X)).all()
        assert np.isfinite(model.summary()["estimate"]).all()
    with pytest.raises(ValueError, match="y is constant"):
        case.fit(X, np.full(len(y), 2.5))


@count_cases
def test_separation_names_the_feature(case):
    X, y = case.data()
    with quietly(), pytest.warns(UserWarning, match=r"Separation: 'kind\[r\]' predict"):
        model = case.fit(X, y.mask(X["kind"] == "r", 0))
    assert model.predict(X)[X["kind"] == "r"].max() < 0.05


@count_cases
def test_impossible_counts(case):
    X, y = case.data()
    with pytest.raises(ValueError, match="1 negative"):
        case.fit(X, y.mask(y.index == 0, -1))
    if case.family == "binomial":
        with pytest.raises(ValueError, match="cannot exceed trials"):
            case.fit(X, y + 20)
        with pytest.raises(ValueError, match="not a proportion"):
            case.fit(X, y / X["exposure"])
        with pytest.raises(ValueError, match="no number of trials"):
            case.fit(X.assign(exposure=X["exposure"] + 0.5), y)
    else:
        with pytest.raises(ValueError, match="logarithm of the exposure"):
            case.fit(X.assign(exposure=300.0), y)
        with pytest.warns(UserWarning, match="not whole"):
            case.fit(X, y / 3)


@binomial_cases
def test_trials_equal_rows_of_zeros_and_ones(case):
    X, y = case.data()
    rows = X.loc[X.index.repeat(X["exposure"])].drop(columns="exposure")
    events = rows.groupby(level=0).cumcount() < y[rows.index]
    tables = case.fit(rows, events, trials_col=None).summary(), case.fitted().summary()
    assert (
        abs(tables[0]["estimate"] - tables[1]["estimate"]) < 0.05 * tables[1]["std_error"]
    ).all()


@count_cases
def test_doubled_exposure_doubles_the_mean(case):
    model, (X, _) = case.fitted(), case.data()
    doubled = X["exposure"] + np.log(2) if case.has_offset else 2 * X["exposure"]
    assert_allclose(model.predict(X.assign(exposure=doubled)), 2 * model.predict(X))


@spatial_cases
@pytest.mark.parametrize("algorithm", ["apem", "laplace"])
def test_nearly_repeated_sites_are_one(case, algorithm):
    X, y = case.data()
    algorithm = "auto" if algorithm == "apem" and not case.by_pairs else algorithm
    jittered = X.assign(east=X["east"] + 1e-8 * np.random.default_rng(0).normal(size=len(y)))
    models = [case.fit(rows, y, nugget=True, algorithm=algorithm) for rows in (X, jittered)]
    assert_same_predictions(models[1].predict(X), models[0].predict(jittered), tolerance=1e-3)


@spatial_cases
def test_longitudes_across_the_date_line(case):
    X, y = case.data()
    across = X.assign(east=(X["east"] + 175 + 180) % 360 - 180)
    here, there = case.fit(X, y, metric="lonlat"), case.fit(across, y, metric="lonlat")
    assert_same_predictions(there.predict(across), here.predict(X), tolerance=1e-3)
    # Near the equator a degree is 111.2 km.
    assert here.length_scale_ == pytest.approx(111.2 * case.fitted().length_scale_, rel=0.03)
    with pytest.raises(ValueError, match=r"latitude.* beyond ±90"):
        case.fit(X.assign(north=X["north"] + 85), y, metric="lonlat")


@cases(lambda case: "quantile" in case.options)
@pytest.mark.parametrize("quantile", [0, 1, 90, "median"])
def test_impossible_quantiles(case, quantile):
    with pytest.raises(ValueError, match=r"quantile must be .* between 0 and 1"):
        case.fit(*case.data(), quantile=quantile)


@every_case
def test_every_argument_is_checked(case):
    for name in set(case.model().get_params()) - {"verbose"}:
        with pytest.raises(ValueError, match=rf"{name}.*(must be|not in X|needs|has no meaning)"):
            case.fit(*case.data(), **{name: "nonsense"})


def test_dense_algorithms_refuse_at_once():
    with pytest.raises(ValueError, match=r"limited to 500 groups.*'collapsed'"):
        RandomInterceptSMCMC(group_col="group", sampler="smcmc").fit(*make_random_intercept(501, 2))
    X, y = make_spatial(40_000, family="poisson", random_state=0)
    for algorithm, limit in (("laplace", 3000), ("aemg", 3000), ("mcemg", 1000)):
        with pytest.raises(ValueError, match=f"limited to {limit} sites.*'apem'"):
            SpatialGLMM_APEM(coord_cols=[0, 1], algorithm=algorithm).fit(X, y)
    with pytest.raises(ValueError, match="pairs, and the limit is"):
        SpatialGLMM_APEM(coord_cols=[0, 1], radius=100).fit(X, y)


def test_categories_keep_their_order_and_booleans_are_coded():
    X, y = make_random_intercept(random_state=0)
    X["dose"] = pd.Categorical(np.tile(["high", "low", "mid"], 144), ["low", "mid", "high", "none"])
    X["treated"] = X["x1"] > 0
    model = RandomInterceptSMCMC(group_col="group", random_state=0).fit(
        X, y + (X["dose"] == "high")
    )
    assert list(model.coef_names_) == ["x1", "dose[mid]", "dose[high]", "treated[True]"]
    assert_within_error(model.coef_[2], 1, model.summary()["std_error"]["dose[high]"])
    assert_array_equal(model.predict(X.astype({"dose": str, "treated": int})), model.predict(X))


SAVED_AS = {
    "semicolons": (lambda t: t.to_csv(index=False, sep=";"), "unsplit"),
    "decimal commas": (lambda t: t.to_csv(index=False, decimal=","), "decimal="),
    "row index": (lambda t: t.to_csv(), "index_col=0"),
    "empty rows": (lambda t: t.to_csv(index=False) + ",,,,\n", "missing"),
    "repeated header": (lambda t: 2 * t.to_csv(index=False), "holds text"),
    "stray space": (lambda t: t.to_csv(index=False).replace(",q,", ",q ,", 1), "spaces"),
    "letter case": (lambda t: t.to_csv(index=False).replace("école", "École", 1), "letter case"),
    "stray stop": (lambda t: t.to_csv(index=False).replace(",q,", ",q.,", 1), "a stop"),
    "lost accent": (lambda t: t.to_csv(index=False).replace("école", "ecole", 1), "accents"),
    "markup": (lambda t: t.to_csv(index=False).replace(",q,", ",<b>q</b>,", 1), "markup"),
    "dash for missing": (lambda t: t.to_csv(index=False).replace(",q,", ",-,", 1), "missing value"),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_badly_saved_table_never_passes_in_silence(way):
    X, y = CASES[0].data()
    save, cause = SAVED_AS[way]
    table = pd.read_csv(io.StringIO(save(X.assign(g="école " + X["g"].astype(str), y=y))))
    with pytest.raises((ValueError, UserWarning), match=cause):  # warnings are errors here
        CASES[0].fit(table.drop(columns="y", errors="ignore"), table.iloc[:, -1])
