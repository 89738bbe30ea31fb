"""Conditioning where the errors, and the first effect of a group, may have any `Law`."""

from dataclasses import replace

import numpy as np

from skmixed.compiled.linalg import row_products
from skmixed.core.rows import Rows
from skmixed.core.sites import Sites
from skmixed.core.typing import Floats
from skmixed.prediction.conditioning.kept import Groups, KeptRows
from skmixed.prediction.conditioning.sites import propagated
from skmixed.prediction.conditioning.update import Update, given_normal
from skmixed.prediction.latent import GroupedPredictor, GroupEffects
from skmixed.prediction.noise import Law

_FLAT = 1e3  # a normal prior of so many times the variance stands for none


def given_laws(
    predictor: GroupedPredictor, rows: Rows, y: Floats, laws: tuple[Law, Law], kept: KeptRows | None
) -> GroupedPredictor:
    """Given y, free of the offset. `laws` are of the errors and of the first effect. Only a model
    of one term may have any but normal ones."""
    normal = given_normal(predictor, rows, y, float(laws[0].sigma2.mean()))
    if not any(law.is_mixture for law in laws):
        return normal
    (own,), residuals = predictor.effects, y - row_products(rows.X, predictor.coefficients.mean)
    groups = Groups.of(rows.term, residuals, len(own.mean), kept)
    return groups.laid_over(normal, _solved(own, groups, *laws))


def _solved(own: GroupEffects, groups: Groups, error: Law, first: Law) -> GroupedPredictor:
    """In a whole group, the law of the first effect b replaces its normal prior, as one more row in
    which 0 = −b + an error of that law."""
    term, whole, population = groups.term, np.flatnonzero(groups.whole), own.population
    flat = population + _FLAT * np.outer(population[0], population[0]) / population[0, 0]
    Z = np.vstack([term.Z, -np.eye(term.Z.shape[1])[0 * whole]])
    longer = groups._replace(
        term=replace(term, Z=Z, levels=np.r_[term.levels, whole]),
        values=np.r_[groups.values, 0 * whole],
    )
    update = Update(groups.prior(own, flat), longer.rows())
    values, places = longer.values - update.centers[0], np.arange(len(Z))
    parts = list(zip((error, first), np.split(places, [len(term.Z)]), strict=True))

    def refine(mean: Floats, variance: Floats, sites: Sites, damping: float) -> Sites:
        found = [
            law.refined(values[at], mean[at], variance[at], sites.of(at), damping)
            for law, at in parts
        ]
        return Sites(*np.hstack(found))

    start = Sites(*np.hstack([law.normal_sites(values[at]) for law, at in parts]))
    return propagated(update, start, refine)
