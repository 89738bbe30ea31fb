"""Saved models: the format, its fixtures and its migrations."""

import io
import pickle

import joblib
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import CASES, ROOT, every_case, observe, sampler_cases

import skmixed
from skmixed import migration
from skmixed.core import saving
from skmixed.datasets import make_poisson_glmm

SAVED = ROOT / "tests" / "saved"


@pytest.mark.parametrize(
    "path", sorted(SAVED.glob("format-*/*")), ids=lambda p: f"{p.parent.name}/{p.stem}"
)
# scikit-learn makes no such promise of the regressor inside a learner, and says so.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_models_saved_by_every_release_still_load_and_predict_the_same(path):
    saved = pickle.loads(path.read_bytes())
    assert all(hasattr(saved["model"], name) for name in saved["attributes"])
    observed = observe(saved["model"], saved["rows"])
    for name, expected in saved["observed"].items():
        assert_allclose(observed[name], expected, rtol=1e-7, err_msg=name)


def test_every_estimator_has_a_fixture_in_the_current_format():
    estimators = {name for name in skmixed.__all__ if hasattr(getattr(skmixed, name), "fit")}
    paths = (SAVED / f"format-{saving.FORMAT_VERSION}").iterdir()
    assert {path.stem.split("-")[0] for path in paths} == estimators


@every_case
def test_round_trips(case, tmp_path):
    model, rows = case.fitted(), case.data()[0][::20]
    joblib.dump(model, tmp_path / "model")
    for loaded in (
        pickle.loads(pickle.dumps(model)),
        joblib.load(tmp_path / "model", mmap_mode="r"),
    ):
        assert vars(loaded).keys() == vars(model).keys()
        for name, values in observe(loaded, rows).items():
            assert_array_equal(values, observe(model, rows)[name])


@every_case
def test_a_pickle_names_only_public_classes_and_numpy(case):
    modules = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add("numpy" if module.startswith("numpy") else module)
            return super().find_class(module, name)

    Recorder(io.BytesIO(pickle.dumps(case.fit(*case.data())))).load()
    assert modules == {"skmixed", "numpy"}


def test_a_pipeline_with_dates_for_labels_and_text_columns():
    X, y = CASES[0].data()
    X["g"] = pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(X["g"], unit="D")
    pipeline = make_pipeline(
        skmixed.keep_columns(StandardScaler(), ["g", "kind"]), CASES[0].model()
    )
    loaded = pickle.loads(pickle.dumps(pipeline.fit(X, y)))
    assert_array_equal(loaded.predict(X), pipeline.predict(X))
    pd.testing.assert_frame_equal(loaded[-1].random_effects_, pipeline[-1].random_effects_)


@sampler_cases
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_size_grows_with_groups_plus_draws(case):
    def size(n_groups, n_draws):
        X, y = make_poisson_glmm(n_groups, 3, random_state=0)
        lengths = {"n_draws": n_draws, "n_warmup": 0, "n_chains": 1}
        model = getattr(skmixed, case.name)(group_col=0, random_state=0, **lengths)
        return len(pickle.dumps(model.fit(X, y)))

    assert size(300, 400) - size(300, 20) == pytest.approx(size(20, 400) - size(20, 20), rel=0.05)


def test_migrations_run_in_order_and_newer_formats_are_refused(monkeypatch):
    saved, version = pickle.dumps(CASES[0].fitted()), saving.FORMAT_VERSION
    migrations = {
        version: lambda name, state: state | {"trail_": name},
        version + 1: lambda name, state: state | {"trail_": state["trail_"] + "!"},
    }
    monkeypatch.setattr(migration, "MIGRATIONS", migrations)
    monkeypatch.setattr(saving, "FORMAT_VERSION", version + 2)
    assert pickle.loads(saved).trail_ == "RandomInterceptSMCMC!"
    monkeypatch.setattr(saving, "FORMAT_VERSION", version - 1)
    with pytest.raises(ValueError, match="Upgrade skmixed"):
        pickle.loads(saved)


def test_keep_columns_of_format_1_takes_integer_labels_by_position():
    X = CASES[0].data()[0][["a", "g", "b"]]
    step = skmixed.keep_columns(StandardScaler(), [1]).fit(X.to_numpy())
    expected = step.transform(X.to_numpy())
    del step._labels, step._places, step._stacked_indices  # which format 1 lacks
    assert_array_equal(step.transform(X.set_axis([5, 1, 0], axis=1)), expected)
