"""Default settings on real data, against lme4. See reference/regenerate.py for its numbers."""

import json
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from chance import assert_within_error
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from support import spread_errors, tax_panel

from reference.catalog import CATALOG
from skmixed import BayesENQuantile, DataCloningGLMM, RandomInterceptSMCMC, SkewLaplaceRI
from skmixed.results.posterior import summary_draws

LME4 = json.loads((Path(__file__).parent / "lme4.json").read_text())
# Every other fit must be silent.
MISFITS = dict.fromkeys(["grouseticks", "epil"], "Overdispersion")  # 2.8 and 2.1 times
MISFITS |= dict.fromkeys(["Oxboys_slope", "dietox_slope"], "serially correlated")
INTERCEPT_ONLY = [name for name, e in CATALOG.items() if e.family == "gaussian" and not e.slope]


def explained(targets, predictors):
    fitted = LinearRegression().fit(predictors / predictors.std(axis=0), targets)
    return fitted.predict(predictors / predictors.std(axis=0)).var(axis=0) / targets.var(axis=0)


def cloning_model(entry, **options):
    roles = {"trials_col": entry.trials or None, "offset_col": entry.exposure or None}
    slopes = entry.slope.split()
    return DataCloningGLMM(
        group_col=0, slope_cols=slopes, family=entry.family, random_state=0, **roles, **options
    )


@pytest.mark.parametrize(
    ("name", "sampler"),
    [*((name, "auto") for name in CATALOG), ("cbpp", "latent"), ("sleepstudy_slope", "latent")],
)
def test_data_cloning_finds_lme4s_maximum(name, sampler):
    entry, expected = CATALOG[name], LME4[name]
    with pytest.warns(UserWarning, match=MISFITS[name]) if name in MISFITS else nullcontext():
        model = cloning_model(entry, sampler=sampler).fit(*entry.load())
    summary, errors = model.summary(), np.array(expected["std_error"])
    rows = slice(
        int(entry.family != "gaussian"), len(errors)
    )  # lme4's intercept is for centred features
    assert (abs(summary["estimate"][rows] - expected["coef"][rows]) < 0.1 * errors[rows]).all()
    std_errors = summary["std_error"].to_numpy()
    if entry.family == "gaussian":  # lme4's errors then take the variances as known
        draws = summary_draws(model._fit_.schema, model.posterior_)[1].reshape(-1, len(summary))
        std_errors = std_errors[rows] * np.sqrt(
            1 - explained(draws[:, rows], draws[:, rows.stop :])
        )
    # At a finite number of clones the posterior is not quite normal.
    assert_within_error(std_errors[rows] / errors[rows], 1, spread_errors(summary[rows]), bias=0.01)
    variances = summary.filter(like="group_", axis=0)
    reference = np.array(expected["group_covariance"])[[0, 1, 3] if entry.slope else [0]]
    assert (abs(variances["estimate"] - reference) < 0.2 * variances["std_error"]).all()
    assert model.aic_ == pytest.approx(expected["aic"], abs=0.2)


@pytest.mark.parametrize("name", INTERCEPT_ONLY)
def test_the_gaussian_posterior_agrees_with_lme4(name):
    model = RandomInterceptSMCMC(group_col=0, random_state=0).fit(*CATALOG[name].load())
    summary, reml = model.summary(), LME4[name]["reml"]
    rows = summary[: len(reml["coef"])]
    assert (abs(rows["estimate"] - reml["coef"]) < 0.2 * np.array(reml["std_error"])).all()
    if len(model.random_effects_) >= 18:  # with fewer, the variances' uncertainty widens them
        assert_allclose(rows["std_error"], reml["std_error"], rtol=0.12)
    variances = summary.loc[["group_variance", "residual_variance"]]
    reference = [*reml["group_covariance"], reml["residual_variance"]]
    # Where lme4 finds no variance, the posterior has so long a tail that the gap is 0.5 ± 0.04.
    limit = 0.6 if reference[0] > 1e-6 else 0.7
    assert (abs(variances["estimate"] - reference) < limit * variances["std_error"]).all()
    assert model.aic_ == pytest.approx(LME4[name]["aic"], abs=1e-3)


@pytest.mark.parametrize("estimator", [SkewLaplaceRI, BayesENQuantile])
@pytest.mark.parametrize("name", ["tax", *(name for name in INTERCEPT_ONLY if name != "Chem97")])
def test_the_mixture_samplers_converge(estimator, name):
    data = tax_panel() if name == "tax" else CATALOG[name].load()
    # The first has one gross outlier, and the other two fan out. Any other warning would fail.
    unsuited = estimator is SkewLaplaceRI and name in ("tax", "ChickWeight", "Grunfeld")
    # Default chains have an ESS near 750, at which chance alone puts R-hat over 1.01 in one fit of
    # twenty. Chains four times as long are thinned as far, and show the same mixing more surely.
    times = 4 if name in ("tax", "sleepstudy", "Exam") else 1
    model = estimator(group_col=0, random_state=0)
    with pytest.warns(UserWarning, match="does not suit") if unsuited else nullcontext():
        summary = model.set_params(n_draws=times * model.n_draws).fit(*data).summary()
    assert np.isfinite(summary).all().all()
    if times > 1:
        assert summary["r_hat"].max() < 1.01
        assert summary[["ess_bulk", "ess_tail"]].min().min() > times * 400
