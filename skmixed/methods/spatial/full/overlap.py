"""How far the near-neighbour likelihood overstates its information.

Where sites are noisy and the range is long, a block's neighbours do not screen it from the rest
of the map, so the blocks' scores are correlated. That is measured on simulated pseudo-observations.
"""

import numpy as np
from scipy.linalg import block_diag, eigh
from scipy.spatial.distance import cdist

from skmixed.core.typing import Floats
from skmixed.latent.secants import positive_definite
from skmixed.methods.spatial.covariance import Covariance
from skmixed.methods.spatial.full.blocks import Block
from skmixed.methods.spatial.full.gaussian import inverse_root
from skmixed.methods.spatial.full.propagation import FullLikelihood
from skmixed.methods.spatial.problem import Problem

_SIMULATIONS = 400  # a variance is then known to √(2/400) = 7%, and a standard error to half that
_JITTER = 1e-6  # of the variance: it keeps a smooth field's draws stable in single precision


def _excess(
    problem: Problem, blocks: list[Block], covariance: Covariance, noise: Floats, columns: Floats
) -> Floats:
    """The variance of the sum of the blocks' scores, less the sum of their variances. It is of θ,
    whose `columns` are by cell, and of the field's parameters."""
    rng, size = np.random.default_rng(0), problem.k + 2 + problem.has_nugget
    features = problem.site_sums(columns) / np.diff(problem.cells.starts)
    field, values = np.empty((2, len(noise), _SIMULATIONS), dtype=np.float32)
    total, apart = np.zeros((size, _SIMULATIONS)), np.zeros((size, size))
    for block in blocks:
        sites, own, m = block.sites, block.own, len(block.given)
        distances = cdist(problem.points[sites], problem.points[sites])
        K = covariance.among(distances)
        factor = np.linalg.cholesky(K + _JITTER * covariance.total * np.eye(len(K)))
        shocks = rng.standard_normal((2, len(own), _SIMULATIONS))
        carry = np.linalg.solve(factor[:m, :m].T, factor[m:, :m].T).T
        field[own] = carry @ field[block.given] + factor[m:, m:] @ shocks[0]
        values[own] = field[own] + np.sqrt(noise[own, None]) * shocks[1]
        root = inverse_root(K, noise[sites])
        whitened = root @ values[sites]
        # A z for the given sites alone, and what the block's own sites add to it.
        before, added = root[:m].T @ whitened[:m], root[m:].T @ whitened[m:]
        slopes = [covariance.correlation(distances, slope) for slope in (False, True)]
        moved = [slopes[0] @ added, covariance.variance * slopes[1] @ added, added]
        forms = [np.sum((before + added / 2) * part, axis=0) for part in moved]
        scores = np.vstack([features[:, sites] @ added, forms])[:size]
        total, apart = total + scores, apart + np.cov(scores)
    return np.asarray(np.cov(total) - apart)


def widened(
    errors: Floats,
    problem: Problem,
    blocks: list[Block],
    likelihood: FullLikelihood,
    parameters: Floats,
) -> Floats:
    """The covariance `errors`, stretched wherever the sandwich H⁻¹JH⁻¹ exceeds H⁻¹."""
    k, found, free = problem.k, likelihood.expand(parameters), ~problem.stuck(parameters)
    precisions, columns = likelihood.pseudo_observations()[0], problem.cells.columns
    if problem.effects is not None:  # which take their share of each column
        precisions = problem.site_sums(precisions)
        columns = columns + (problem.effects.columns @ likelihood.tilt).T
    excess = _excess(problem, blocks, problem.covariance(parameters), 1 / precisions, columns)
    excess = np.pad(excess, (0, len(free) - len(excess)))
    among = np.ix_(free, free)
    information = positive_definite(block_diag(found.curvature[:k, :k], found.fisher)[among])
    ratios, directions = eigh(excess[among], information)
    stretch = np.eye(len(free))
    stretch[among] = (directions * np.sqrt(1 + np.maximum(ratios, 0))) @ directions.T @ information
    return np.asarray(stretch @ errors @ stretch.T)
