"""Intervals and draws for rows that are new in terms with slopes, against plain simulation."""

import numpy as np
import pytest
from chance import assert_within_error
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skmixed.core.rows import Rows, Term
from skmixed.methods.skew_laplace.distribution import SkewLaw
from skmixed.prediction.latent import Coefficients, GroupedPredictor, GroupEffects
from skmixed.prediction.linear import LinearPredictive
from skmixed.prediction.noise import Law, PosteriorNoise, TermLaw
from skmixed.prediction.normal_mixture import NormalMixtures

LEVELS = np.array([0.005, 0.1, 0.5, 0.9, 0.995])
Z = np.column_stack([np.ones(6), [-2, 0, 1.5, -2, 0.3, 1.5], [1, 0, -1, 1, 2, 0]])
FIRST, SECOND = np.array([1, 1, 2, 0, 0, 1]), np.array([1, 0, 0, 1, 0, 2])  # only 0 is known


def rows_of(chosen=slice(None)):
    ones = Z[chosen, 0]
    terms = (Term(Z[chosen], FIRST[chosen], 1, (3,)), Term(Z[chosen, :1], SECOND[chosen], 1))
    return Rows(Z[chosen, :1], terms, Z[chosen, :0], 0 * ones, ones, ones)


@pytest.mark.parametrize("skewed", [False, True])
def test_rows_known_in_one_term_and_new_in_another(skewed):
    rng, n_draws, size = np.random.default_rng(0), 2000, 260_000
    scale = np.array([[2, 1.2, 0.3], [1.2, 1, 0], [0.3, 0, 0.4]])
    covariance = stats.invwishart(9, 5 * scale).rvs(n_draws, random_state=rng)
    second, error = 3 / rng.chisquare(5, (2, n_draws))
    first, gamma = TermLaw.normal(covariance), 0.45 * np.sqrt(covariance[:, 0, 0])
    if skewed:
        first = TermLaw(SkewLaw(covariance[:, 0, 0] / 2 - 2 * gamma**2, gamma), covariance)
    terms = (first, TermLaw.normal(second[:, None, None]))
    noise = PosteriorNoise(SkewLaw(error, -0.5 * np.sqrt(error)) if skewed else Law(error), terms)
    effects = tuple(
        GroupEffects(np.zeros((1, q)), np.zeros((1, q, 1)), 0.1 * np.eye(q)[None], np.eye(q))
        for q in (3, 1)
    )
    model = LinearPredictive(
        GroupedPredictor(Coefficients(np.ones(1), np.eye(1) / 4), effects), noise
    )

    def centred(law, draws):
        mixing = rng.exponential(2, size) if skewed else 1.0
        shift = law.gamma[draws] * (mixing - 2) if skewed else 0.0
        return shift + np.sqrt(law.sigma2[draws] * mixing) * rng.normal(size=size)

    draws = rng.integers(n_draws, size=size)
    root, scores = np.linalg.cholesky(covariance)[draws], rng.normal(size=(size, 3))
    scores[:, 0] = centred(first.first, draws) / root[:, 0, 0]
    new, known = np.einsum("sab,sb->as", root, scores), rng.normal(0, 0.1**0.5, (4, size))
    y = rng.normal(1, 0.5, size) + centred(noise.error, draws)
    y = y + np.where(FIRST[:, None], Z @ new, Z @ known[:3])
    y += np.where(SECOND[:, None], rng.normal(0, np.sqrt(second[draws])), known[3])

    quantiles = model.quantiles(rows_of(), LEVELS)
    sampled = model.sample(rows_of(), model.draw_parameters(size, rng), rng)
    below = np.array([(v[:, None] < quantiles[..., None]).mean(axis=2) for v in (y, sampled)])
    # The quantiles come from quasi-random points. This is three times their error.
    bias = np.array([1, 2, 3, 2, 1]) * (1e-3 if skewed else 3e-4)
    assert_within_error(below, LEVELS, np.sqrt(LEVELS * (1 - LEVELS) / size), bias=bias)
    shared = Z[0] @ covariance.mean(axis=0) @ Z[1]
    products = (sampled[0] - 1) * (sampled[1:3] - 1)
    assert_within_error(products.mean(axis=1), [0.25 + shared, 0.25], stats.sem(products, axis=1))
    for row in range(len(Z)):
        assert_array_equal(model.quantiles(rows_of([row]), LEVELS)[0], quantiles[row])


def test_mixture_quantiles_far_in_the_tails_and_across_gaps():
    means, variances = np.array([-50.0, 0, 0, 1e3]), np.array([1e-4, 1, 1e4, 1])
    levels = np.array([1e-12, 0.1, 0.4, 0.7, 0.9, 1 - 1e-9])
    found = NormalMixtures(np.ones((1, 1)), means[None], variances[None]).quantiles(levels)[0]
    parts = stats.norm(means[:, None], np.sqrt(variances)[:, None])
    assert_allclose(parts.cdf(found).mean(axis=0), levels, rtol=1e-3)
    assert_allclose(parts.sf(found).mean(axis=0), 1 - levels, rtol=1e-3)
