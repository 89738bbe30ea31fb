"""Labels, column labels and sizes of every kind, on every estimator, by roles and by formula."""

import datetime
import pickle
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from support import (
    CASES,
    both_ways,
    cases,
    count_cases,
    every_case,
    fit,
    grouped_cases,
    model_of,
    quietly,
)

from skmixed import GroupForecastSplit, PenalizedQuantileRI, RandomInterceptSMCMC, keep_columns
from skmixed.design import labels as labels_module
from skmixed.design.reading import read_design, read_rows
from skmixed.design.roles import Roles

# Each turns a group's number into an Arrow value. Neighbours differ only in their last digit.
NIGHT = 1_635_641_400  # twenty-odd groups fall in the hour that Paris's clocks repeat
LABELS = {
    "long integers": (lambda g: 2**62 + g, pa.int64()),
    "unsigned": (lambda g: 2**64 - 1 - g, pa.uint64()),
    "decimals": (lambda g: Decimal(f"{10**22 + g}.25"), pa.decimal128(30, 2)),
    "singles": (lambda g: g + 0.1, pa.float32()),
    "nanoseconds": (lambda g: 16 * 10**17 + g, pa.timestamp("ns")),
    "zoned": (lambda g: 1000 * (NIGHT + 120 * g), pa.timestamp("ms", "Europe/Paris")),
    "dates": (lambda g: datetime.date(1500 + g, 1, 1), pa.date32()),
    "durations": (lambda g: 10**17 + g, pa.duration("ns")),
    "times of day": (lambda g: 10**12 + 500 * g, pa.time64("ns")),
    "bytes": (lambda g: bytes([1, g, 0]), pa.binary()),
    "text": (lambda g: f"é{g}", pa.large_string()),
    "dictionary": (lambda g: f"é{g}", pa.dictionary(pa.int8(), pa.string())),
}
LIBRARIES = {
    "arrow": lambda table: table,
    "polars": pl.from_arrow,
    "pandas": lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
}


def labelled(X, kind, missing=()):
    label, dtype = LABELS[kind]
    values = [None if row in missing else label(g) for row, g in enumerate(X["g"].tolist())]
    return pa.table({**X.to_dict("list"), "g": pa.array(values, dtype)})


def levels_read(fitted, new, roles=Roles(groups=("g",)), groups=(None, None)):  # noqa: B008
    """The codes of the rows of `new`, by the one reader that all the estimators use."""
    reader = RandomInterceptSMCMC()
    schema = read_design(reader, fitted, np.zeros(len(fitted)), groups[0], roles).schema
    return read_rows(reader, new, groups[1], schema).term.levels


@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.parametrize("library", LIBRARIES)
def test_labels_survive_between_any_two_libraries(kind, library):
    X = CASES[0].data()[0][["g", "a"]].assign(half=lambda X: X["g"] % 2)
    train, expected = LIBRARIES[library](labelled(X, kind)), np.r_[40, X["g"][1:]]
    keeper = keep_columns(StandardScaler(), ["g", "half"]).fit(train)
    for convert in LIBRARIES.values():
        new = convert(labelled(X, kind, missing={0}))
        assert_array_equal(levels_read(train, new), expected)
        assert_array_equal(levels_read(train, new, Roles("a + (1 | half:g)")), expected)
        assert_array_equal(levels_read(keeper.transform(train), keeper.transform(new)), expected)
        assert_array_equal(levels_read(train, keeper.transform(new)), expected)
        assert_array_equal(
            levels_read(X[["a"]], X[["a"]], Roles(), (train["g"], new["g"])), expected
        )


@grouped_cases
@both_ways
def test_every_estimator_keeps_its_known_groups(case, by_formula):
    X, y = case.data()
    kind = ["long integers", "zoned", "decimals", "nanoseconds"][
        CASES.index(case) % 2 + 2 * by_formula
    ]
    model = fit(model_of(case, by_formula), pl.from_arrow(labelled(X, kind)), pa.array(y))
    model = pickle.loads(pickle.dumps(model))
    assert len(model.random_effects_) == 40
    for convert in LIBRARIES.values():
        predicted = model.predict(convert(labelled(X, kind, missing={0})))
        assert_array_equal(predicted[1:], case.fitted().predict(X)[1:])


def test_one_value_matches_across_dtypes():
    def frame(values):
        return pd.DataFrame({"g": values})

    instants = pd.to_datetime(NIGHT + 120 * np.arange(40), unit="s", utc=True)
    days, tenths = pd.date_range("2020", periods=40), np.arange(1, 41) / 10
    decimals = [Decimal(str(value)) for value in tenths]
    pairs = [
        (instants.tz_convert("Europe/Paris"), instants.as_unit("ns")),
        (days, days.date),
        (days - days[0], (days - days[0]).to_pytimedelta()),
        (tenths, decimals),
        (tenths, tenths.astype(np.float32)),
        (tenths.astype(np.float32), decimals),
        (pd.Categorical(2**62 + np.arange(40)), pd.array(2**62 + np.arange(40), "UInt64")),
    ]
    for first, second in pairs:
        assert_array_equal(levels_read(frame(first), frame(second)), np.arange(40))
        assert_array_equal(levels_read(frame(second), frame(first)), np.arange(40))
    with pytest.warns(UserWarning, match="time zone"):
        levels_read(frame(instants), frame(instants.tz_localize(None)))
    with pytest.warns(UserWarning, match="too long for floats"):
        levels_read(frame(2**60 + np.arange(40)), frame(2.0**60 + np.arange(40)))
    with pytest.warns(UserWarning, match="differ only in type"):
        levels_read(frame([b"p", b"q"]), frame(["p", "q"]))
    two = frame([1, 2]).assign(h="p")
    with pytest.warns(UserWarning, match=r"\(\(1, 'p'\), \('1', 'p'\)\)"):
        levels_read(two, two.astype(str), Roles("(1 | g:h)"))


@every_case
@both_ways
def test_the_order_of_levels_survives(case, by_formula):
    X, y = case.data()
    enum = pl.DataFrame(X.to_dict("list")).cast({"kind": pl.Enum(["r", "unused", "p", "q"])})
    tables = [enum, enum.to_arrow(), enum.to_arrow().to_pandas(types_mapper=pd.ArrowDtype)]
    keeper = keep_columns(StandardScaler(), [*case.role_columns, "kind"])
    pipeline = make_pipeline(keeper, model_of(case, by_formula))
    fit(pipeline, tables[CASES.index(case) % 3], y)
    assert list(pipeline[-1].coef_names_) == ["a", "b", "kind[p]", "kind[q]"]
    for table in tables:
        assert_array_equal(pipeline.predict(table), pipeline.predict(X))


@every_case
def test_integer_column_labels_mean_the_same_everywhere(case):
    X, y = case.data()
    label = dict(zip(X.columns, np.roll(np.arange(X.shape[1]), -1).tolist(), strict=True))
    roles = {
        role: [label[n] for n in name] if isinstance(name, list) else label[name]
        for role, name in case.roles.items()
    }
    numbered, expected = X.rename(columns=label), case.fitted().predict(X)
    model = case.fit(numbered, y, **roles)
    assert_array_equal(model.predict(numbered), expected)
    assert_array_equal(model.predict(numbered.to_numpy()), expected)
    kept = [label[name] for name in (*case.role_columns, "kind")]
    pipeline = fit(make_pipeline(keep_columns("passthrough", kept), clone(model)), numbered, y)
    assert_array_equal(pipeline.predict(numbered), expected)
    for fitted in (model, pipeline, pickle.loads(pickle.dumps(model))):
        with pytest.raises(ValueError, match="same order"):
            fitted.predict(numbered.sort_index(axis=1))


def test_integer_labels_in_a_formula_and_after_an_array():
    X, y = CASES[0].data()
    numbered = X.set_axis([3, 0, 1, 2], axis=1)
    model = PenalizedQuantileRI("`0` + `1` + `2` + (1 | `3`)").fit(numbered, y)
    by_position = PenalizedQuantileRI(group_col=0).fit(X.to_numpy(), y)
    assert_array_equal(model.predict(numbered), by_position.predict(pd.DataFrame(X.to_numpy())))
    for fitted in (model, by_position):
        with pytest.raises(ValueError, match="same order"):
            fitted.predict(numbered.sort_index(axis=1) if fitted is model else numbered)
    reduced = keep_columns(PCA(1), [3, 2]).fit_transform(numbered)
    assert list(reduced.columns) == [3, 4, 2]
    assert_array_equal(reduced[3], X["g"])


@every_case
@both_ways
def test_an_array_after_a_frame_goes_by_position(case, by_formula):
    X, y = case.data()
    model = fit(model_of(case, True), X, y) if by_formula else case.fitted()
    expected = case.fitted().predict(X)
    for rows in (X.to_numpy(), X.to_numpy().tolist(), pd.DataFrame(X.to_numpy())):
        with pytest.warns(UserWarning, match="does not have valid feature names"):
            assert_array_equal(model.predict(rows), expected)
    with quietly(), pytest.raises(ValueError, match="is expecting"):
        model.predict(X.to_numpy()[:, 1:])


def test_an_array_after_a_frame_through_keep_columns():
    X, y = CASES[0].data()
    keeper = keep_columns(StandardScaler(), ["g", "kind"])
    pipeline = make_pipeline(keeper, PenalizedQuantileRI(group_col="g")).fit(X, y)
    with pytest.warns(UserWarning, match="does not have valid feature names"):
        assert_allclose(pipeline.predict(X.to_numpy()), pipeline.predict(X))


@count_cases
@both_ways
def test_a_rate_needs_no_exposure(case, by_formula):
    X, y = case.data()
    model = fit(model_of(case, True), X, y) if by_formula else case.fitted()
    expected, bare = case.fitted().predict(X, kind="rate"), X.drop(columns="exposure")
    assert_array_equal(model.predict(bare, kind="rate"), expected)
    with pytest.warns(UserWarning, match="feature names"):
        assert_array_equal(model.predict(bare.to_numpy(), kind="rate"), expected)
    with pytest.raises(ValueError, match="'exposure', which is not in X"):
        model.predict(bare)


@pytest.mark.parametrize("kept", [["g"], ["kind", "g"], ["b", "kind"]])
def test_keep_columns_says_where_its_outputs_are(kept):
    X = CASES[0].data()[0].assign(kind=1.0)[["a", "g", "b", "kind"]]
    keeper = keep_columns(StandardScaler(), kept)
    output = keeper.fit(X).fit_transform(X)
    assert list(output.columns) == list(keeper.get_feature_names_out()) == list(X.columns)
    assert list(output.columns[keeper.output_indices_["keep"]]) == kept
    scaled = output.columns[keeper.output_indices_["remainder"]]
    assert list(scaled) == [name for name in X if name not in kept]
    assert keeper.get_params()["transformers"][0][2] == kept


@pytest.mark.parametrize("output", ["pandas", "polars", "default"])
def test_keep_columns_hands_polars_to_the_transformer(output):
    X = pl.DataFrame({"a": [1.0, 2.0], "g": [2**62 + 1, None], "b": [3.0, 4.0]})
    keeper = keep_columns(FunctionTransformer(lambda rows: rows.select(pl.all() * 2)), "g")
    keeper.set_output(transform=output)
    with quietly():  # scikit-learn notes that the function returns another kind of frame
        results = keeper.fit_transform(X), keeper.transform(X)
    for result in results:
        first = result.row(0) if output == "polars" else np.asarray(result, dtype=object)[0]
        assert list(first) == [2.0, 2**62 + 1, 6.0]


@pytest.mark.parametrize("library", LIBRARIES)
def test_kept_columns_survive_a_transformer_that_names_nothing(library):
    X = CASES[0].data()[0][["a", "g", "b"]]
    keeper = keep_columns(FunctionTransformer(np.asarray), "g")
    table = LIBRARIES[library](labelled(X, "long integers", missing={0}))
    with quietly():  # scikit-learn notes that the function returns no frame
        outputs = keeper.fit_transform(table), keeper.transform(table)
    for output in outputs:
        assert list(output.columns) == ["a", "g", "b"]
        assert output["g"][1:].tolist() == (2**62 + X["g"][1:]).tolist()
        assert_array_equal(output["b"], X["b"])


@cases(lambda case: case.family != "ordinal")
def test_a_factor_without_an_intercept(case):
    X, y = case.data()
    with quietly(), pytest.warns(UserWarning, match=r"first level of 'kind'.*'0 \+ kind'"):
        case.fit(X, y, fit_intercept=False)
    model = fit(model_of(case, True, fit_intercept=False), X, y)
    assert list(model.coef_names_[2:]) == ["kind[p]", "kind[q]", "kind[r]"]


def test_a_factor_beside_a_column_of_ones_is_silent():
    X, y = CASES[0].data()
    model = PenalizedQuantileRI(group_col="g", fit_intercept=False).fit(X.assign(one=1.0), y)
    assert model.coef_names_[-1] == "one"


@pytest.mark.parametrize("horizon", [1, 2, 3, 9])
@pytest.mark.parametrize("times", ["numbers", "nanoseconds", "zoned", "ordered"])
def test_tied_times_are_never_on_both_sides(horizon, times):
    rng = np.random.default_rng(0)
    groups, visit = rng.integers(0, 30, 150), rng.integers(0, 4, 150)
    column = {
        "numbers": visit / 2,
        "nanoseconds": 16 * 10**17 + visit,
        "zoned": pd.to_datetime(NIGHT + 1500 * visit, unit="s", utc=True).tz_convert("CET"),
        "ordered": pd.Categorical.from_codes(visit, ["pre", "mid", "end", "after"], ordered=True),
    }[times]
    splitter = GroupForecastSplit(3, horizon=horizon, time_col="t")
    tested = set()
    for train, test in splitter.split(pd.DataFrame({"t": column}), groups=pl.Series(groups)):
        for group in np.unique(groups[test]):
            before, after = (visit[rows[groups[rows] == group]] for rows in (train, test))
            assert before.max() < after.min()
            assert len(after) >= horizon or before.min() == before.max()
            assert (after > after.min()).sum() < horizon
            tested.add(group)
    assert tested == {group for group in groups if np.ptp(visit[groups == group])}


@every_case
@both_ways
def test_too_many_features_are_refused_before_anything_is_built(case, by_formula):
    X, y = (part[:20] for part in case.data())
    wide = X.join(pd.DataFrame(np.zeros((20, 30_000))).add_prefix("n"))
    with pytest.raises(ValueError, match=r"limit (is|of) 5,000"):
        model_of(case, by_formula, right=".").fit(wide, y)


@pytest.mark.parametrize("formula", ["a + (1 | g)", "a + (1 | half/g)"])
def test_one_row_takes_no_pass_over_the_known_labels(formula, monkeypatch):
    groups = np.arange(40_000) // 2
    X = pd.DataFrame({"g": groups.astype(str), "half": groups % 2, "a": np.sin(groups)})
    reader = RandomInterceptSMCMC()
    schema = read_design(reader, X, groups, None, Roles(formula)).schema
    rows = X[:2].assign(g=["0", "unseen"])
    read_rows(reader, rows, None, schema)
    spelled, spelling = [], labels_module._spelling
    monkeypatch.setattr(labels_module, "_spelling", lambda x: spelled.append(x) or spelling(x))
    tracemalloc.start()
    levels = read_rows(reader, rows, None, schema).terms[-1].levels
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert list(levels) == [0, 20_000]
    assert len(spelled) < 10
    assert peak < 4 * 20_000  # half of one pointer a label


@pytest.mark.parametrize(
    ("labels", "accepted"),
    [("0 1 2 3+", True), ("K 1 2 3", True), ("0 1 2 3", False), ("1 2 3 missing", False)],
)
def test_classes_that_start_as_numbers(labels, accepted):
    X, y = CASES[0].data()
    X = X.assign(kind=np.resize(labels.split(), len(X)))
    model = PenalizedQuantileRI(group_col="g")
    if accepted:
        assert len(model.fit(X, y).coef_) == 5
    else:
        with pytest.raises(ValueError, match="holds text"):
            model.fit(X, y)


def test_weights_are_frequencies_and_zero_drops_a_row():
    X, y = CASES[0].data()
    counts = np.random.default_rng(0).integers(0, 4, len(X)) * (X["kind"] != "p") * (X["g"] > 2)
    roles = Roles("ns(a, df=3) + poly(b, 2) + scale(a * b):kind + I(b > median(b)) + (1 | g)")
    holed = X.assign(a=X["a"].mask(counts == 0))
    weighted = read_design(RandomInterceptSMCMC(), holed, y.mask(counts == 0), None, roles, counts)
    rows = X.index.repeat(counts)
    repeated = read_design(RandomInterceptSMCMC(), X.loc[rows], y[rows], None, roles)
    assert weighted.schema.coef_names == repeated.schema.coef_names
    times = weighted.rows.weights.astype(int)
    assert_array_equal(weighted.y.repeat(times), repeated.y)
    assert_array_equal(weighted.rows.term.levels.repeat(times), repeated.rows.term.levels)
    first, second = (
        design.rows.X @ np.linalg.inv(design.schema.basis.to_user)
        for design in (weighted, repeated)
    )
    assert_allclose(first.repeat(times, axis=0), second, atol=1e-10)
    for weights, message in [(-counts, "negative"), (0 * counts, "zero"), (counts[1:], "numbers")]:
        with pytest.raises(ValueError, match=f"sample_weight.*{message}"):
            read_design(RandomInterceptSMCMC(), X, y, None, roles, weights)
