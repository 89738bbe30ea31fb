"""Conditioning where the errors, and the first effect of a group, may have any `Law`."""

from dataclasses import replace

import numpy as np

from skmixed.core.rows import Rows
from skmixed.core.typing import Floats
from skmixed.prediction.conditioning.sites import propagated
from skmixed.prediction.conditioning.update import Sites, Update, given_normal
from skmixed.prediction.latent import GroupedPredictor
from skmixed.prediction.noise import Law

_FLAT = 1e3  # a normal prior of so many times the variance stands for none


def given_laws(
    predictor: GroupedPredictor, rows: Rows, y: Floats, error: Law, first: Law
) -> GroupedPredictor:
    """Given y, free of the offset. Only a model of one term may have laws that are not normal.

    The law of a new group's first effect b then replaces its normal prior, as one more row, in
    which 0 = −b + an error of that law.
    """
    if not (error.is_mixture or first.is_mixture):
        return given_normal(predictor, rows, y, float(error.sigma2.mean()))
    (own,), term, n = predictor.effects, rows.term, len(rows)
    population, new = own.population, np.empty(0, dtype=np.intp)
    if first.is_mixture:
        population = population + _FLAT * np.outer(population[0], population[0]) / population[0, 0]
        new = np.arange(len(own.mean), term.n_levels)
    Z = np.vstack([term.Z, -np.eye(term.Z.shape[1])[0 * new]])
    longer = replace(
        rows.take(np.r_[np.arange(n), 0 * new]),
        X=np.pad(rows.X, ((0, len(new)), (0, 0))),
        terms=(replace(term, Z=Z, levels=np.r_[term.levels, new]),),
    )
    update = Update(replace(predictor, effects=(replace(own, population=population),)), longer)
    values, parts = np.r_[y, 0 * new] - update.centers[0], ((error, np.s_[:n]), (first, np.s_[n:]))

    def refine(mean: Floats, variance: Floats, sites: Sites, damping: float) -> Sites:
        precision, linear = sites
        found = [
            law.refined(
                values[at], mean[at], variance[at], Sites(precision[at], linear[at]), damping
            )
            for law, at in parts
        ]
        return Sites(*np.hstack(found))

    start = Sites(*np.hstack([law.normal_sites(values[at]) for law, at in parts]))
    result = propagated(update, start, refine)
    return replace(result, effects=(replace(result.effects[0], population=own.population),))
