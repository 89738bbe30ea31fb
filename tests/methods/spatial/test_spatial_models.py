"""Every family on a map, with groups and smooths beside the field."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from chance import assert_within_error
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from scipy.spatial.distance import cdist
from scipy.special import logsumexp
from sklearn.gaussian_process.kernels import Matern
from support import private_data, quietly

from skmixed import MixedGLM, SpatialGLMM_APEM, compare, plotting
from skmixed.families import compound
from skmixed.methods.spatial import fitting
from skmixed.methods.spatial.full import blocks
from skmixed.methods.spatial.full.blocks import Block
from skmixed.methods.spatial.full.propagation import FullLikelihood
from skmixed.methods.spatial.prediction import kriging

MAP = {"coord_cols": ["east", "north"]}
FAMILIES = ["gaussian", "negative_binomial", "gamma", "tweedie", "poisson"]
RICH = "y ~ a + s(x, k=6) + (a | g) + (1 | h)"


def survey(family, n_sites=40, n_rows=100, n_groups=7, nu=1.5, noise=0.4):
    """Shuffled low-discrepancy numbers stand for the random ones, so no sample is remarkable."""
    uniform = stats.qmc.Sobol(9, scramble=False).random_base2(13)[1:]
    uniform = uniform[np.random.RandomState(1).permutation(len(uniform))]
    normal, site = stats.norm.ppf(uniform), np.arange(n_rows) % n_sites
    points, own = uniform[:n_sites, :2], uniform[:n_rows]
    covariance = 0.6 * Matern(0.25, nu=nu)(points) + 1e-9 * np.eye(n_sites)
    field = np.linalg.cholesky(covariance) @ normal[:n_sites, 2]
    g, h, a = (n_groups * own[:, 3]).astype(int), (4 * own[:, 4]).astype(int), normal[:n_rows, 5]
    eta = 1 + 0.5 * a + 0.6 * np.sin(6 * own[:, 6]) + field[site] + 0.4 * (h - 1.5)
    eta += 0.5 * normal[g, 8] + 0.4 * normal[g + 500, 8] * a
    mean, rng = np.exp(eta), np.random.RandomState(0)
    rate, shape, scale = compound.parts(mean, 2.0, 1.5)
    y = {
        "gaussian": lambda: 30 * (eta + noise * normal[:n_rows, 7]),
        "poisson": lambda: stats.poisson.ppf(own[:, 7], mean),
        "negative_binomial": lambda: stats.nbinom.ppf(own[:, 7], 3, 3 / (3 + mean)),
        "gamma": lambda: stats.gamma.ppf(own[:, 7], 3, scale=mean / 3),
        "tweedie": lambda: rng.gamma(stats.poisson.ppf(own[:, 7], rate) * shape, scale),
    }[family]()
    table = pd.DataFrame(points[site], columns=["east", "north"])
    return table.assign(a=a, x=own[:, 6], g=g, h=h, y=y)


def fitted(formula, table, family, **options):
    with quietly():  # many of these formulas leave out a true term
        return SpatialGLMM_APEM(formula, family=family, **MAP, **options).fit(table)


@pytest.fixture
def posed(monkeypatch):
    """The problem that a fit would solve, and parameters that are on no boundary."""

    def catch(problem, theta):
        raise StopIteration(problem, start_of(problem, theta))

    def pose(formula, table, family):
        with pytest.raises(StopIteration) as caught:
            fitted(formula, table, family, nugget=True)
        problem, start = caught.value.args
        return problem, start + 0.05 * (2 + np.cos(np.arange(len(start))))

    start_of = fitting.starting_point
    monkeypatch.setattr(fitting, "starting_point", catch)
    return pose


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "MOST_EXACT_POINTS", 0)
    monkeypatch.setattr(blocks, "_SIZE_TIMES_ROOT", 0)
    monkeypatch.setattr(kriging, "MOST_EXACT_POINTS", 0)


def differences(value, parameters, step=1e-4):
    steps = step * np.eye(len(parameters))
    return np.array([value(parameters + s) - value(parameters - s) for s in steps]) / (2 * step)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("formula", ["y ~ a", RICH])
def test_each_score_is_the_slope_of_its_likelihood(family, formula, posed):
    problem, parameters = posed(formula, survey(family, 16, 50), family)
    chain = [Block(np.arange(8), np.arange(0)), Block(np.arange(8, 16), np.arange(3, 8))]
    for at_modes in (False, True)[: 1 + (family != "gaussian")]:
        expand = FullLikelihood(replace(problem, at_modes=at_modes), chain).expand
        expected = differences(lambda p, f=expand: f(p, 1e-7).value, parameters)
        assert_allclose(expand(parameters, 1e-7).score, expected, rtol=1e-3, atol=2e-3)


@pytest.mark.parametrize("family", ["gaussian", "negative_binomial", "gamma"])
def test_blocks_that_are_given_all_earlier_sites_are_the_whole(family, posed):
    problem, parameters = posed(RICH, survey(family), family)
    chain = [Block(np.arange(start, start + 4), np.arange(start)) for start in range(0, 40, 4)]
    found, expected = (
        FullLikelihood(problem, own).expand(parameters, 1e-7)
        for own in (chain, [Block(np.arange(40), np.arange(0))])
    )
    assert found.value == pytest.approx(expected.value, abs=0.02)
    assert_allclose(found.score, expected.score, rtol=0.02, atol=0.05)


@pytest.mark.parametrize("family", ["negative_binomial", "gamma", "tweedie"])
def test_moments_agree_with_importance_sampling_and_modes_with_laplaces_formula(family, posed):
    problem, parameters = posed("y ~ a + (1 | h)", survey(family, 6, 18), family)
    cells, model = problem.cells, problem.observed(parameters).model
    Z, fixed = problem.effects.columns.toarray(), cells.linear_predictor(parameters[:2])
    field = problem.covariance(parameters).among(cdist(problem.points, problem.points))
    root = np.hstack([np.linalg.cholesky(field)[cells.groups], np.sqrt(parameters[-1]) * Z])

    def joint(u):
        logs = model.log_likelihoods(cells.y, cells.sizes, fixed + u @ root.T)
        return logs.sum(axis=-1) + stats.norm.logpdf(u).sum(axis=-1)

    def found(at_modes):
        whole = [Block(np.arange(6), np.arange(0))]
        return FullLikelihood(replace(problem, at_modes=at_modes), whole).expand(parameters).value

    mode = optimize.minimize(lambda u: -joint(u), np.zeros(root.shape[1])).x
    weights = cells.terms(fixed + root @ mode, model)[2]
    spread = np.linalg.inv(np.eye(len(mode)) + root.T * weights @ root)
    volume = np.linalg.slogdet(2 * np.pi * spread)[1] / 2
    assert found(True) == pytest.approx(joint(mode) + volume, abs=1e-3)

    proposal = stats.multivariate_t(mode, spread, df=10)
    u = proposal.rvs(40_000, random_state=np.random.default_rng(0))
    logs = joint(u) - proposal.logpdf(u)
    exact = logsumexp(logs) - np.log(len(u))
    error = np.exp(logs - exact).std() / np.sqrt(len(u))
    assert_within_error(found(False), exact, error, bias=0.05)


@pytest.mark.parametrize("algorithm", ["auto", "laplace"])
def test_a_gaussian_fit_is_the_normal_likelihoods_peak_and_predicts_by_kriging(algorithm):
    table = survey("gaussian", 40, 130, 13).assign(known=lambda t: 7 * t["x"])
    train, test = table[:110], table[110:].assign(east=lambda t: t["east"] + 0.03 * (t.index % 2))
    test = test.assign(g=test["g"].where(test.index % 3 > 0, 99))
    model = fitted("y ~ a + offset(known) + (a | g)", train, "gaussian", algorithm=algorithm)
    both = pd.concat([train, test])
    X, coords = np.column_stack([np.ones(130), both["a"]]), both[["east", "north"]].to_numpy()
    y, same = (train["y"] - train["known"]).to_numpy(), np.equal.outer(*[both["g"].to_numpy()] * 2)

    def covariance(logs):
        sigma, length, error = np.exp(logs[:3])
        effects = X @ np.array([[logs[3], 0], [logs[5], logs[4]]])
        latent = sigma**2 * Matern(length, nu=1.5)(coords) + same * (effects @ effects.T)
        return latent, latent[:110, :110] + error**2 * np.eye(110)

    def profile(logs):
        V = covariance(logs)[1]
        inverse = np.linalg.inv(V)
        beta = np.linalg.solve(X[:110].T @ inverse @ X[:110], X[:110].T @ inverse @ y)
        residuals = y - X[:110] @ beta
        deviance = np.linalg.slogdet(2 * np.pi * V)[1] + residuals @ inverse @ residuals
        return deviance / 2, beta, inverse

    root = np.linalg.cholesky(model.group_covariance_ + 1e-9 * np.eye(2))  # it may be singular
    stds = np.sqrt([model.spatial_variance_, model.length_scale_**2, model.residual_variance_])
    logs = np.r_[np.log(stds), np.diag(root), root[1, 0]]
    value, beta, inverse = profile(logs)
    assert model.log_likelihood_ == pytest.approx(-value, abs=1e-3)
    assert optimize.minimize(lambda p: profile(p)[0], logs, tol=1e-2).fun > value - 2e-3
    assert_allclose([model.intercept_, *model.coef_], beta, atol=0.1)
    assert model.nugget_ == model.residual_variance_

    latent, beta = covariance(logs)[0], np.r_[model.intercept_, model.coef_]
    weights = latent[110:, :110] @ inverse
    rest = X[110:] - weights @ X[:110]
    variance = np.diag(latent[110:, 110:] - weights @ latent[:110, 110:])
    variance = variance + np.sum(rest @ model.coef_covariance_.to_numpy() * rest, axis=1)
    mean, std = model.predict(test, return_std=True)
    assert_allclose(mean, test["known"] + rest @ beta + weights @ y, rtol=1e-4, atol=0.02)
    assert_allclose(std, np.sqrt(variance), rtol=1e-4)
    draws = model.sample_y(test, 4000, kind="rate")
    assert_within_error(draws.mean(axis=1), mean - test["known"], std / np.sqrt(4000))
    assert_within_error(draws.std(axis=1), std, std / np.sqrt(8000))


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_without_a_spatial_pattern_it_is_mixed_glm(family):
    """Two sites that hold the same rows leave the field nothing to explain."""
    half = survey(family, 1, 120)
    table, formula = pd.concat([half, half.assign(east=2.0)]), "y ~ a + s(x) + (1 | g) + (1 | h)"
    model = fitted(formula, table, family, algorithm="laplace")
    with quietly():
        plain = MixedGLM(formula, family=family, reml=False).fit(table)
    assert model.log_likelihood_ == pytest.approx(plain.log_likelihood_, abs=2e-3)
    found, expected = (one.summary() for one in (model, plain))
    shared, errors = expected.index, expected["std_error"]
    assert (abs(found.loc[shared, "estimate"] - expected["estimate"]) < 0.05 * errors).all()
    (link, std), expected = (m.predict(table, kind="link", return_std=True) for m in (model, plain))
    assert (abs(link - expected[0]) < 0.1 * expected[1]).all()
    # The map's errors also cover the doubt about the smooth's variance, which widens a few.
    for ratios in ((found["std_error"] / errors)[model.coef_names_], std / expected[1]):
        assert np.median(ratios) == pytest.approx(1, abs=0.03)
        assert 0.97 < ratios.min() <= ratios.max() < 1.3
    assert_allclose(model.factor_effects_["h"], plain.factor_effects_["h"], atol=0.02)
    edfs = [one._fit_.whole().estimates.penalized[0].edf for one in (model, plain)]
    assert edfs[0] == pytest.approx(edfs[1], rel=0.01)


@pytest.mark.parametrize("family", ["gaussian", "negative_binomial"])
def test_a_large_map_gives_nearly_the_full_fit(family, request):
    table, formula = survey(family, 320, 400), "y ~ a + s(x, k=6) + (1 | g) + (1 | h)"
    full = fitted(formula, table, family)
    expected, (mean, std) = full.summary(), full.predict(table, return_std=True)
    request.getfixturevalue("small_blocks")
    near = fitted(formula, table, family)
    found = near.summary()
    assert near.converged_
    assert near.log_likelihood_ != full.log_likelihood_
    assert (abs(found["estimate"] - expected["estimate"]) < 0.4 * expected["std_error"]).all()
    assert (found["std_error"] / expected["std_error"]).between(0.7, 1.4).all()
    other, other_std = near.predict(table, return_std=True)
    assert (abs(other - mean) < 0.5 * std).all()
    assert np.median(abs(other_std / std - 1)) < 0.1
    assert_allclose(other_std, std, rtol=0.3)


@pytest.mark.parametrize("family", ["gaussian", "tweedie"])
def test_members_plots_and_saving(family):
    table = survey(family).assign(kind=lambda t: np.where(t.index % 2, "p", "q"))
    model = fitted(RICH + " + kind", table, family, nu="auto")
    assert model.summary().loc["nu", "estimate"] == model.nu_
    report = model.report()
    assert all(word in report for word in ("7 groups of g", "40 sites", "s(x", "Correlation"))
    assert model.contrasts("kind")["std_error"].item() == pytest.approx(
        model.summary().loc["kind[q]", "std_error"]
    )
    explained = model.variance_explained()
    assert 0 < explained["marginal"] < explained["conditional"] < 1
    new = table[:12].assign(g=[99] * 6 + [0] * 6)
    bounds = model.predict_interval(new, 0.8)
    assert_allclose(model.predict_cdf(new, bounds[:, 1]), 0.9, atol=2e-3)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict_interval(new, 0.8), bounds)
    assert_array_equal(model.predict(new[7:8]), model.predict(new)[7:8])
    assert compare({"rich": model, "poor": fitted("y ~ a", table, family)}).index[0] == "rich"

    limit = -5.0 if family == "gaussian" else 3.0
    shown = plotting.plot_spatial_map(model, new, threshold=limit).data_
    assert_allclose(shown["exceedance"], 1 - model.predict_cdf(new, limit, kind="rate"), atol=1e-3)
    assert np.isfinite(plotting.plot_spatial_map(model, resolution=8).data_["std"]).all()
    assert len(plotting.plot_random_effects(model).data_) == 7
    variogram = plotting.plot_variogram(model, table, n_bins=4).data_
    assert variogram["observed"].between(variogram["lower"], variogram["upper"]).all()


def test_a_gaussians_nugget_is_its_error_unless_rows_share_sites():
    single, shared = survey("gaussian", 80, 80), survey("gaussian", 150, 450)
    plain, asked = (fitted("y ~ a", single, "gaussian", nugget=flag) for flag in (False, True))
    pd.testing.assert_frame_equal(plain.summary(), asked.summary())
    assert asked.nugget_ == asked.residual_variance_ > 0
    shared["y"] += 20 * (-1) ** (shared.index % 150)
    with pytest.warns(UserWarning) as caught:  # noqa: PT030 - the range may be warned of too
        SpatialGLMM_APEM(RICH, family="gaussian", **MAP).fit(shared)
    assert any("nugget" in str(warning.message) for warning in caught)
    model = fitted(RICH, shared, "gaussian", nugget=True)
    assert 0.5 * 20**2 < model.nugget_ < 2 * 20**2
    assert 0.5 * 12**2 < model.residual_variance_ < 2 * 12**2


@pytest.mark.parametrize("family", ["gaussian", "gamma", "tweedie"])
def test_the_units_of_y_change_nothing(family):
    table = survey(family)
    first, second = (
        fitted("y ~ a + s(x, k=6) + (1 | g)", table.assign(y=table["y"] * unit), family)
        for unit in (1.0, 1e6)
    )
    assert_allclose(
        second.predict_interval(table[:9]) / 1e6, first.predict_interval(table[:9]), rtol=1e-3
    )


@pytest.mark.parametrize(("nu", "lowest", "highest"), [(0.5, 0.25, 1.0), (np.inf, 5.0, np.inf)])
def test_nu_is_chosen_by_the_likelihood(nu, lowest, highest):
    points = stats.qmc.Halton(2, scramble=False).random(200)
    points = np.r_[points, points[:50] + 0.001]  # close pairs tell roughness from a nugget
    root = np.linalg.cholesky(Matern(0.25, nu=nu)(points) + 1e-4 * np.eye(250))
    table = pd.DataFrame(points, columns=["east", "north"])
    table["y"] = root @ np.random.RandomState(0).normal(size=250)
    model = fitted("y ~ 1", table, "gaussian", nu="auto")
    assert lowest <= model.nu_ <= highest
    given = fitted("y ~ 1", table, "gaussian", nu=model.nu_)
    assert model.aic_ == pytest.approx(given.aic_ + 2, abs=0.01)
    assert model.log_likelihood_ > fitted("y ~ 1", table, "gaussian").log_likelihood_
    with pytest.raises(ValueError, match="nu, unless it is a number"):
        fitted("y ~ 1", table, "gaussian", nu="best")


@pytest.mark.parametrize(
    "options",
    [*({"algorithm": name} for name in ("apem", "qpem", "aemg", "mcemg")), {"n_neighbors": 4}],
)
def test_the_papers_algorithms_name_the_default_for_other_models(options):
    table = survey("poisson")
    with pytest.raises(ValueError, match=r"cannot take family='tweedie'.*algorithm='auto'"):
        fitted("y ~ a", table, "tweedie", **options)
    with pytest.raises(ValueError, match=r"cannot take groups or smooths.*algorithm='auto'"):
        fitted("y ~ s(x)", table, "poisson", **options)


def test_too_many_effects_are_refused_before_any_work(monkeypatch):
    table = pd.DataFrame(np.random.default_rng(0).random((2000, 3)), columns=["east", "north", "y"])
    monkeypatch.setattr(fitting, "_make_problem", None)
    with pytest.raises(ValueError, match=r"501 effects.*the limit is 500\b"):
        fitted("y ~ (1 | g)", table.assign(g=table.index % 501), "gamma")


def test_a_poisson_field_that_stands_in_for_overdispersion_warns():
    table = survey("poisson", 200, 200)
    mean = np.exp(4 + np.sin(4 * table["east"]))
    shares = stats.qmc.Halton(1, scramble=False).random(201)[1:, 0]
    table["y"] = stats.nbinom.ppf(shares, 0.4, 0.4 / (0.4 + mean))
    with quietly(), pytest.warns(UserWarning, match="negative_binomial"):
        SpatialGLMM_APEM("y ~ 1", nugget=True, **MAP).fit(table)
    model = fitted("y ~ 1", table, "negative_binomial")
    assert model.predict(table).sum() == pytest.approx(table["y"].sum(), rel=0.2)


# By glmmTMB, with nu=0.5: the coefficients, the field's deviation and range, and the likelihood.
REFERENCES = {
    "moose": (
        "y ~ elev + strat",
        "negative_binomial",
        [-0.333, 0.239, 1.033, 1.337, 25.3],
        -456.326,
    ),
    "galicia": ("log(lead) ~ 1", "gaussian", [0.724, 0.438, 20.6], -52.585),
    "hessianfly": ("cbind(y, n - y) ~ (1 | gen)", "binomial", [0.232, 0.821, 1.03], -149.244),
    "dogfish": (
        "weight ~ ld + ld2 + offset(log(area))",
        "tweedie",
        [5.555, -1.547, -0.650, 1.653, 11.6],
        -394.303,
    ),
}


@pytest.mark.parametrize("name", REFERENCES)
def test_real_maps_agree_with_glmmtmb(name):
    table, (formula, family, expected, value) = private_data(name), REFERENCES[name]
    model = SpatialGLMM_APEM(formula, family=family, nu=0.5, **MAP)
    assert model.fit(table).converged_
    model.set_params(algorithm="laplace").fit(table)
    found = [model.intercept_, *model.coef_, np.sqrt(model.spatial_variance_), model.length_scale_]
    assert_allclose(found, expected, rtol=5e-3, atol=2e-3)
    assert model.log_likelihood_ == pytest.approx(value, abs=2e-3)


def test_the_negative_binomial_keeps_the_total_of_a_real_survey():
    """On these 1,520 sites the default works in blocks, and "laplace" does not."""
    table, formula = private_data("yelloweye"), "y ~ ld + ld2 + offset(off)"
    near, whole = (
        fitted(formula, table, "negative_binomial", nu=0.5, algorithm=name)
        for name in ("auto", "laplace")
    )
    assert near.log_likelihood_ == pytest.approx(whole.log_likelihood_, abs=1)
    assert near.spatial_variance_ == pytest.approx(whole.spatial_variance_, rel=0.05)
    third = table.index % 3 == 0
    model = fitted(formula, table[third], "negative_binomial", nu=0.5)
    assert model.predict(table[~third]).sum() == pytest.approx(table["y"][~third].sum(), rel=0.15)


def test_a_poisson_map_of_moose_is_rightly_warned_of():
    table = private_data("moose")
    model = SpatialGLMM_APEM("y ~ elev", algorithm="laplace", nugget=True, **MAP)
    with pytest.warns(UserWarning, match="stand in for overdispersion"):
        model.fit(table)
    folds = table.index % 5
    with quietly():
        total = sum(model.fit(table[folds != k]).predict(table[folds == k]).sum() for k in range(5))
    assert total > 1.4 * table["y"].sum()
