"""A site's likelihood times its normal cavity, matched by its moments or at its mode."""

from typing import NamedTuple

import numpy as np

from skmixed.core.parallel import in_blocks
from skmixed.core.typing import Floats
from skmixed.families.observation import ObservationModel
from skmixed.latent.cells import Cells
from skmixed.latent.integrators.quadrature.integrals import (
    Integrand,
    find_modes,
    integrate,
    product_rule,
)
from skmixed.methods.spatial.problem import site_sums

LEAST_PRECISION = 1e-8  # of a site without information, so that its noise stays finite
# The adaptive Gauss-Hermite rule. With so many nodes, its centre need be only near the mode.
_NODES, _MODE_TOLERANCE = 15, 1e-3
_NODES_IF_LINEAR = 3  # which are exact
_EXACT_MODE = 1e-7  # the tolerance where the mode itself is the result
_BLOCK = 4096


class Match(NamedTuple):
    """The Gaussian pseudo-observations that give the same posterior moments, or modes."""

    sites: Floats  # (2, n) their precisions, and those times their values
    log_masses: Floats  # of each site's data under the cavity, without their constants
    cell_scores: Floats  # the derivatives of those in each cell's η
    cell_slopes: Floats  # and in each of its `moving` parameters


def match_sites(
    cells: Cells,
    model: ObservationModel,
    eta: Floats,
    mean: Floats,
    variance: Floats,
    at_modes: bool = False,
    n_jobs: int | None = None,
) -> Match:
    """The cavity is N(mean, variance), for each site on its own."""
    std, loops, table = np.sqrt(np.maximum(variance, 1e-12)), model.loops(), model.table(cells.y)
    rule = product_rule(_NODES_IF_LINEAR if model.linear else _NODES, 1)

    def block(sites: slice) -> tuple[Floats, ...]:
        starts = cells.starts[sites.start : sites.stop + 1]
        rows = slice(starts[0], starts[-1])
        site = cells.groups[rows]
        groups = (site - sites.start).astype(np.uint32)
        data = (loops, cells.y[rows], cells.sizes[rows], groups)
        integrand = Integrand(*data, eta[rows] + mean[site], std[None, site], table)
        modes = np.zeros((1, len(starts) - 1))
        roots = find_modes(integrand, modes, _EXACT_MODE if at_modes else _MODE_TOLERANCE)
        if at_modes:
            return (modes[0],)
        found = integrate(integrand, modes, roots, rule, True)
        return found.moments, found.values, found.scores[-1], found.slopes

    blocks = zip(*in_blocks(block, len(mean), _BLOCK, n_jobs), strict=True)
    parts = [np.concatenate(part, axis=-1) for part in blocks]
    if at_modes:
        return _at_modes(cells, model, table, eta, mean, std, parts[0])
    (shift, share), log_masses, *by_cell = parts
    # `shift` and `share` are the posterior mean and variance of the standardised field.
    precision = np.maximum((1 / share - 1) / std**2, LEAST_PRECISION)
    sites = np.array([precision, precision * (mean + std * shift) + shift / std])
    if model.linear:  # the same, without the rounding error of a narrow cavity
        sites = np.add.reduceat(cells.terms(eta, model)[:0:-1], cells.starts[:-1], axis=1)
    return Match(sites, log_masses, *by_cell)


def _at_modes(
    cells: Cells,
    model: ObservationModel,
    table: Floats,
    eta: Floats,
    mean: Floats,
    std: Floats,
    modes: Floats,
) -> Match:
    """By each site's standardised mode and its curvature, which leads to Laplace's approximation.

    The cells' derivatives are those at the mode, with its weights held.
    """
    peak = mean + std * modes
    eta = eta + peak[cells.groups]
    terms = cells.terms(eta, model)
    values, scores, weights = site_sums(cells, terms)
    precision = np.maximum(weights, LEAST_PRECISION)
    log_masses = values - (modes**2 + np.log1p(precision * std**2)) / 2
    slopes = model.slopes(cells.y, cells.sizes, eta, table)[0]
    return Match(np.array([precision, precision * peak + scores]), log_masses, terms[1], slopes)
