"""MixedEncoder gives a level what the other columns leave, and no row its own y."""

import pickle

import numpy as np
import pandas as pd
import pytest
from chance import z_bound
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from typical import normals

from skmixed import MixedEncoder, MixedGLM


@pytest.fixture
def table():
    """The groups differ in x, which explains most of their means."""
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(80), 10)
    effects = normals(80, rng)
    x = 3 * normals(80, rng, effects)[groups] + rng.normal(size=800)
    X = pd.DataFrame({"x": x, "g": [f"g{group}" for group in groups]})
    return X, x + effects[groups] + rng.normal(size=800)


def test_the_encoding_is_the_effect_adjusted_for_the_other_columns(table):
    X, y = table
    encoder = MixedEncoder("g").fit(X, y)
    effects = MixedGLM(group_col="g").fit(X, y).random_effects_["intercept"]
    assert_allclose(encoder.transform(X)["g"], effects[X["g"]], atol=0.05)
    assert_allclose(encoder.transform(X)["g"], encoder.factor_effects_["g"]["intercept"][X["g"]])
    assert not encoder.transform(X[:2].assign(g=["new", None]))["g"].any()
    assert_array_equal(pickle.loads(pickle.dumps(encoder)).transform(X), encoder.transform(X))


@pytest.mark.parametrize("binary", [False, True])
def test_a_rows_own_y_does_not_reach_its_encoding(table, binary):
    X, y = table
    y = 1.0 * (y > 0) if binary else y
    changed = np.append(1 - y[0], y[1:])
    first, second = (MixedEncoder("g").fit_transform(X, own)["g"] for own in (y, changed))
    assert first[0] == second[0]
    assert (first != second).any()


@pytest.mark.parametrize("size", [1, 3])
def test_noise_leaks_nothing(size):
    rng = np.random.default_rng(0)
    X, y = pd.DataFrame({"g": np.arange(1500) // size}), rng.normal(size=1500)
    encoded = MixedEncoder("g").fit_transform(X, y)["g"]
    # Each pair of a group's rows counts twice. In sample, the left side would be 20 or more.
    assert encoded @ y <= z_bound() * np.sqrt(2 * encoded @ encoded)


def test_two_classes_of_any_labels_give_the_log_odds_of_the_greater(table):
    X, y = table
    encoder = MixedEncoder("g").fit(X, np.where(y > 0, "yes", "no"))
    assert encoder.target_type_ == "binary"
    assert_array_equal(encoder.transform(X), MixedEncoder("g").fit(X, y > 0).transform(X))
    effects = MixedGLM(group_col="g", family="binomial").fit(X, y > 0).random_effects_["intercept"]
    assert np.corrcoef(encoder.transform(X)["g"], effects[X["g"]])[0, 1] > 0.99
    with pytest.raises(ValueError, match="3 different texts"):
        encoder.fit(X, np.resize(["a", "b", "c"], len(y)))


def test_several_columns_missing_values_and_set_output(table):
    X, y = table
    X = X.assign(h=np.arange(800) % 9, g=X["g"].mask(X.index == 0))
    with pytest.raises(ValueError, match="missing='drop'"):
        MixedEncoder(["h", "g"]).fit(X, y)
    encoder = MixedEncoder(["h", "g"], missing="drop").set_output(transform="polars")
    encoded = make_pipeline(encoder, Ridge()).fit(X, y + X["h"])[0].transform(X)
    assert encoded.columns == list(encoder.get_feature_names_out()) == ["x", "g", "h"]
    assert encoded["g"][0] == 0
    assert_allclose(encoded["h"], X["h"] - 4, atol=0.7)


@pytest.mark.parametrize("n_events", [2, 8])
def test_rare_events_in_small_groups_give_no_huge_variance(n_events):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"g": np.arange(1200) // 6, "x": rng.normal(size=1200)})
    y = np.arange(1200) % (1200 // n_events) == 0  # no group has two
    encoder = MixedEncoder("g")
    assert np.isfinite(encoder.fit_transform(X, y)["g"]).all()
    assert encoder.factor_covariances_["g"].iloc[0, 0] < 10  # Laplace's approximation gives 40 up
