"""The solver for several terms, and its predictions, against dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import minimize

from skmixed.core.rows import Rows, Term
from skmixed.latent.integrators.exact.maximum import fit_exact
from skmixed.latent.model import LatentModel
from skmixed.latent.solver import ordering
from skmixed.prediction.coupling import find_links
from skmixed.prediction.latent import predictor_from_moments
from skmixed.prediction.solved import solved_predictor


def term_of(labels, *slopes, blocks=None):
    names, levels = np.unique(labels, return_inverse=True)
    Z = np.column_stack([np.ones(len(levels)), *slopes])
    return Term(Z, levels, len(names), blocks or (Z.shape[1],))


def design(kind, n=160, seed=0):
    """Rows, and a linear predictor for them."""
    rng = np.random.default_rng(seed)
    x, a, b, c = rng.normal(size=n), *rng.integers(0, [[24], [7], [3]], (3, n))
    terms = {
        "slope": [term_of(a, x)],
        "independent": [term_of(a, x, blocks=(1, 1)), term_of(b)],
        "nested": [term_of(a // 8), term_of(a, x), term_of(a // 2)],
        "crossed": [term_of(b, x), term_of(a), term_of(c)],
        "crossed within": [term_of(b), term_of(3 * b + c), term_of(2 * b + a % 2)],
    }[kind]
    eta = 0.3 * x
    for term in terms:
        effects = rng.normal(0, 0.7, (term.n_levels, term.Z.shape[1]))
        eta += np.sum(term.Z * effects[term.levels], axis=1)
    X = np.asfortranarray(np.column_stack([np.ones(n), x]))
    return Rows(X, tuple(terms), np.empty((n, 0)), np.zeros(n), np.ones(n), np.ones(n)), eta


every_design = pytest.mark.parametrize(
    "kind", ["slope", "independent", "nested", "crossed", "crossed within"]
)


def dense_Z(terms):
    """Zero for a new level."""
    parts = [(t.levels[:, None] == np.arange(t.n_levels))[..., None] * t.Z[:, None] for t in terms]
    return np.hstack([part.reshape(len(part), -1) for part in parts])


def dense_root(terms, populations):
    eigen = [np.linalg.eigh(population) for population in populations]
    roots = [vectors * np.sqrt(np.abs(values)) for values, vectors in eigen]
    return block_diag(*(np.kron(np.eye(t.n_levels), r) for t, r in zip(terms, roots, strict=True)))


def populations_at(terms, entries):
    """From the entries of Cholesky factors."""
    entries, populations = list(entries), []
    for term in terms:
        factor = np.tril(block_diag(*(np.ones((q, q)) for q in term.blocks)))
        factor[factor > 0] = [entries.pop() for _ in range(int(factor.sum()))]
        populations.append(factor @ factor.T)
    return populations


def gaussian_likelihood(rows, y, populations, variance, reml):
    loadings = dense_Z(rows.terms) @ dense_root(rows.terms, populations)
    root = np.linalg.cholesky(loadings @ loadings.T + variance * np.eye(len(y)))
    pivots = np.abs(np.diag(np.linalg.qr(np.linalg.solve(root, np.c_[rows.X, y]), "r")))
    value = -np.log(np.diag(root)).sum() - (pivots[-1] ** 2 + len(y) * np.log(2 * np.pi)) / 2
    return value - reml * np.log(pivots[:-1] / np.sqrt(2 * np.pi)).sum()


def fit_gaussian(X, y, terms, reml=False):
    return fit_exact(LatentModel.gaussian(X, y, terms), reml)


def gaussian_fit(kind, noise=1.0, n=160, **options):
    rows, eta = design(kind, n)
    y = eta + noise * np.random.default_rng(1).normal(size=n)
    return rows, y, fit_gaussian(rows.X, y, rows.terms, **options)


@every_design
@pytest.mark.parametrize("reml", [False, True])
def test_the_gaussian_maximum_is_that_of_the_dense_likelihood(kind, reml):
    rows, y, found = gaussian_fit(kind, n=70, reml=reml)
    dense = gaussian_likelihood(rows, y, found.populations, found.dispersion, reml)
    assert found.converged
    assert found.log_likelihood == pytest.approx(dense, abs=1e-8)

    def loss(x):
        return -gaussian_likelihood(rows, y, populations_at(rows.terms, x[1:]), x[0] ** 2, reml)

    searched = minimize(loss, np.full(len(found.variance_errors), 0.6), tol=1e-3)
    assert found.log_likelihood == pytest.approx(-searched.fun, abs=1e-4)


def test_thinning_the_dense_remainder_changes_nothing(monkeypatch):
    rng = np.random.default_rng(0)
    pupils = np.repeat(np.arange(1500), 2)
    teachers = (pupils // 4 + rng.integers(0, 3, 3000)) % 375
    y = rng.normal(size=3000) + rng.normal(size=1500)[pupils] + rng.normal(size=375)[teachers]
    given = np.ones((3000, 1)), y, [term_of(pupils), term_of(teachers)]
    thinned = fit_gaussian(*given)
    monkeypatch.setattr(ordering, "_FEWEST_SEARCHED", 10**6)
    whole = fit_gaussian(*given)
    assert thinned.effects.system.pattern.n_dense < 100 < whole.effects.system.pattern.n_dense
    assert thinned.log_likelihood == pytest.approx(whole.log_likelihood, abs=1e-8)
    np.testing.assert_allclose(thinned.populations, whole.populations, rtol=1e-8)


def posterior_covariance(rows, found):
    """Of θ and all effects, from Henderson's equations."""
    expand = block_diag(np.eye(2), dense_root(rows.terms, found.populations))
    both = np.c_[rows.X, dense_Z(rows.terms)] @ expand
    prior = np.diag(np.arange(both.shape[1]) >= 2)
    return expand @ np.linalg.inv(both.T @ both / found.dispersion + prior) @ expand.T


def every_mix(rows):
    """The rows, with each subset of the factors in new levels."""
    for new in np.ndindex((2,) * len(rows.terms)):
        pairs = zip(new, rows.terms, rows.in_new_levels().terms, strict=True)
        yield new, replace(rows, terms=tuple(pair[1 + pair[0]] for pair in pairs))


def exact_covariance(rows, new, found, posterior):
    both = np.c_[rows.X, dense_Z(rows.terms)]
    covariance = both @ posterior @ both.T
    for is_new, term, population in zip(new, rows.terms, found.populations, strict=True):
        covariance += (
            is_new * (term.levels[:, None] == term.levels) * (term.Z @ population @ term.Z.T)
        )
    return covariance


@every_design
def test_variances_and_draws_are_exact_for_each_mix_of_known_and_new_levels(kind):
    rows, y, found = gaussian_fit(kind, noise=0.2)
    predictor, posterior = solved_predictor(found, rows), posterior_covariance(rows, found)
    both, rng = np.c_[rows.X, dense_Z(rows.terms)], np.random.default_rng(0)
    fitted = both @ posterior @ both.T @ y / found.dispersion
    np.testing.assert_allclose(predictor.latent(rows).mean, fitted, atol=1e-8)
    for new, mixed in every_mix(rows):
        exact = exact_covariance(mixed, new, found, posterior)
        np.testing.assert_allclose(predictor.latent(mixed).variance, np.diag(exact), rtol=1e-6)
        draws = predictor.draw(mixed, predictor.coefficients.draw_errors(4000, rng), rng)
        scales = np.sqrt(np.diag(exact))
        errors = (np.cov(draws) - exact) / np.outer(scales, scales)
        # Each has a standard deviation under √(2/4000). Between rows, only nesting is exact.
        assert np.abs(errors if kind in ("slope", "nested") else np.diag(errors)).max() < 5 * 0.0224


@pytest.mark.parametrize("n_rows", [1500, 9000])
def test_variances_are_close_for_crossed_levels_that_are_not_linked(n_rows):
    rng = np.random.default_rng(0)
    a, b = rng.integers(0, 150, n_rows), (100 * rng.uniform(size=n_rows) ** 2).astype(int)
    X, ones = np.c_[np.ones(n_rows), rng.normal(size=n_rows)], np.ones(n_rows)
    rows = Rows(X, (term_of(a), term_of(b)), X[:, :0], 0 * ones, ones, ones)
    y = rng.normal(size=150)[a] + rng.normal(size=100)[b] + 0.3 * rng.normal(size=n_rows)
    found = fit_gaussian(X, y, rows.terms)
    shuffled = replace(rows.terms[1], levels=rng.permutation(rows.terms[1].levels))
    unseen = replace(rows, terms=(rows.terms[0], shuffled))
    both = np.c_[X, dense_Z(unseen.terms)]
    exact = np.sum(both @ posterior_covariance(rows, found) * both, axis=1)
    ratios = np.sqrt(solved_predictor(found, rows).latent(unseen).variance / exact)
    assert np.mean(ratios) == pytest.approx(1, abs=0.02)
    assert 0.85 < ratios.min() <= ratios.max() < 1.15


@every_design
def test_posterior_moments_give_the_same_predictor(kind):
    rows, _, found = gaussian_fit(kind)
    posterior, links = posterior_covariance(rows, found), find_links(rows.terms, rows.weights)
    solved, effects = solved_predictor(found, rows), posterior[2:, 2:]
    mean = np.concatenate([own.mean.ravel() for own in solved.effects])
    moments = effects[links.first, links.second], posterior[2:, :2], effects @ links.summaries
    filled = predictor_from_moments(solved.coefficients, links, mean, *moments, found.populations)
    for _, mixed in every_mix(rows):
        np.testing.assert_allclose(filled.latent(mixed).variance, solved.latent(mixed).variance)
