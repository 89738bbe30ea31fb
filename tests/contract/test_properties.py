"""Properties of small random tables. `make test-bounds` runs them with bounds checking."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import seed as with_seed
from hypothesis import strategies as st
from refits import assert_same_fit
from seed_shift import SHIFT
from support import every_case, quietly

from skmixed.core.overflow import refusing_overflow

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
# The tables are small already, and shrinking one that fails takes minutes.
brief = settings(deadline=None, database=None, max_examples=40, phases=[Phase.generate])

NUMBERS = st.one_of(
    st.integers(-2, 2).map(float), st.floats(-1e6, 1e6), st.sampled_from([1e-300, 1e30])
)
SLOPES = [None, None, ["a"]]
VARIANTS = {
    "RandomInterceptSMCMC": {"sampler": ["collapsed", "smcmc2", "smcmc1", "smcmc", "gibbs"]},
    "SkewLaplaceRI": {
        "errors": ["normal", "skew_laplace"],
        "effects": ["normal", "skew_laplace"],
        "slope_cols": SLOPES,
    },
    "BayesENQuantile": {
        "penalty": ["elastic_net", "lasso", "ridge"],
        "quantile": [0.02, 0.5],
        "sampler": ["gibbs", "variational"],
        "slope_cols": SLOPES,
    },
    "PenalizedQuantileRI": {"alpha": [0, 1]},
    "DataCloningGLMM": {
        "sampler": ["marginal", "latent"],
        "slope_cols": [None, ["a"]],
        "n_clones": ["auto", 1],
    },
    "MixedGLM": {"reml": [True, False], "slope_cols": SLOPES},
    "SpatialGLMM_APEM": {
        "algorithm": ["auto", "apem", "qpem", "aemg", "laplace", "mcemg"],
        "nugget": [False, True],
        "nu": [0.5, 1.2],
        "refine": [True, False],
    },
}


@st.composite
def tables(draw, case):
    n = draw(st.integers(1, 12))

    def column(values):
        return np.array(draw(st.lists(values, min_size=n, max_size=n)))

    small = st.integers(0, 3)
    X = pd.DataFrame(
        {
            name: column(NUMBERS if name in ("east", "north") else small)
            for name in case.role_columns
        }
    )
    y = column(NUMBERS if case.family == "gaussian" else st.one_of(small, st.integers(0, 10**6)))
    if case.family == "binomial":
        X["exposure"] += y
    elif case.family == "gamma":
        y = y + 0.5
    elif case.family == "beta":
        y = (y + 0.5) / (y + 2)
    options = {name: draw(st.sampled_from(values)) for name, values in VARIANTS[case.name].items()}
    if case.spatial and not case.by_pairs:
        options |= {"algorithm": draw(st.sampled_from(["auto", "laplace"])), "refine": True}
    if case.crossed and "sampler" in options:
        options = {"slope_cols": draw(st.sampled_from(SLOPES))}
    if "n_draws" in case.options:
        options |= {
            "n_draws": 20,
            "n_warmup": 20,
            "prior": draw(st.sampled_from(["auto", "vague"])),
        }
    features = draw(st.sampled_from([[], ["a"], ["a", "b"]]))
    if not features:
        options.pop("slope_cols", None)
    return (
        X.assign(**{name: column(NUMBERS) for name in features}),
        y,
        options | {"fit_intercept": case.family == "ordinal" or draw(st.booleans())},
    )


@every_case
def test_a_random_table_gives_finite_results_or_a_clear_error(case):
    fitted = []

    @with_seed(SHIFT)
    @brief
    @given(tables(case))
    def attempt(table):
        fitted.append(fits_or_refuses(case, *table))

    attempt()
    # Or refusing everything would pass. A dozen rows seldom suit a model of zeros or thresholds.
    assert np.mean(fitted) > (0.02 if case.zeros or case.family == "ordinal" else 0.2)


def fits_or_refuses(case, X, y, options):
    try:
        model, refusal = case.model(**options).fit(X, y), None
        model.summary()  # standard errors may be deferred, and their refusal with them
    except ValueError as error:
        refusal = error
    if refusal is not None:
        assert type(refusal) is ValueError  # not NumPy's LinAlgError
        traceback = refusal.__traceback__
        while traceback.tb_next:
            traceback = traceback.tb_next
        assert traceback.tb_frame.f_globals["__name__"].startswith("skmixed")
        return False
    assert np.isfinite(model.predict(X)).all()
    assert np.isfinite(model.summary()["estimate"]).all()
    if hasattr(model, "predict_interval"):
        assert np.isfinite(model.predict_interval(X)).all()
        assert np.isfinite(model.sample_y(case.as_new(X))).all()
    return True


@every_case
@with_seed(SHIFT)
@settings(brief, max_examples=6)
@given(seed=st.integers(0, 1000), unit=st.floats(-6, 6))
def test_labels_row_order_and_units_alter_nothing(case, seed, unit):
    (X, y), rng, factor = case.data(), np.random.default_rng(seed), 10.0**unit
    changed = X.assign(**{name: factor * X[name] for name in {"a", "east", "north"} & set(X)})
    if not case.spatial:
        changed["g"] = rng.permutation(40).astype(str)[X["g"]]
    order, y_factor = rng.permutation(len(y)), factor if case.family == "gaussian" else 1
    with quietly():
        model = case.fit(changed.iloc[order], y_factor * y.iloc[order])
    assert_same_fit(case, model.predict(changed) / y_factor, tolerance=1e-4)


def test_an_overflow_of_pythons_own_floats_is_refused_like_numpys():
    with pytest.raises(ValueError, match="overflowed"), refusing_overflow():
        pow(1e200, 2)
