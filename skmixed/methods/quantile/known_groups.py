"""The centiles of known groups, given further rows.

At fit, all of a group's curves start from its effects in the working model of the median. So the
rows update those effects, and every curve moves with them.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from skmixed.core.rows import Rows
from skmixed.core.typing import Floats
from skmixed.methods.quantile.centiles import Centiles
from skmixed.methods.quantile.variational import sites as variational
from skmixed.prediction.conditioning.by_level import overlaid, padded
from skmixed.prediction.conditioning.sites import propagated
from skmixed.prediction.conditioning.update import Sites, Update, given_normal
from skmixed.prediction.latent import Coefficients, GroupedPredictor, GroupEffects


def refine_laplace(
    quantile: float,
    scale: float,
    y: Floats,
    mean: Floats,
    variance: Floats,
    sites: Sites,
    damping: float,
) -> Sites:
    """A pass of expectation propagation for the density exp(−ρ(y − d) / scale)."""
    moved, scratch = variational.Sites(*(part.copy() for part in sites)), np.empty((2, len(y)))
    variational.update_rows(
        y.copy(), mean.copy(), variance.copy(), quantile, scale, damping, moved, scratch
    )
    return Sites(*moved)


def updated_centiles(
    own: GroupedPredictor, new: Centiles, known: Centiles, rows: Rows, y: Floats
) -> tuple[GroupedPredictor, Centiles]:
    """The predictor and `known`, given these rows, whose y is free of the offset."""
    (fitted,), term, coefficients = own.effects, rows.term, own.coefficients
    levels, places = np.unique(term.levels, return_inverse=True)
    variance = np.trace(fitted.population) / np.trace(new.leverage[0])
    # The same rows, among just their own groups.
    local = replace(rows, terms=(replace(term, levels=places, n_levels=len(levels)),))
    before = replace(
        known,
        effects=padded(known.effects, levels),
        leverage=padded(known.leverage, levels, new.leverage[0]),
    )
    curves, spreads = before.curves(rows.X, term.Z, places, coefficients.covariance)
    residuals = y - before.at_scores(curves, spreads, np.zeros((1, 1)))[:, 0]
    errors = GroupEffects(
        np.zeros(before.effects.shape[:2]),
        padded(fitted.tilt, levels),
        variance * before.leverage,
        fitted.population,
    )
    prior = GroupedPredictor(
        Coefficients(0 * coefficients.mean, coefficients.covariance), (errors,)
    )
    scale, precision = np.sqrt(variance / (2 * np.pi)), np.full(len(y), 1 / variance)
    (median,) = propagated(
        Update(prior, local),
        Sites(precision, precision * residuals),
        partial(refine_laplace, 0.5, scale, residuals),
    ).effects
    # The spread allows for the error of the effects as in a normal model, whatever y is.
    (normal,) = given_normal(prior, local, residuals, variance).effects
    shifts = np.asarray(median.mean)
    after = replace(
        before,
        effects=before.effects + shifts[..., None],
        leverage=np.asarray(normal.covariance) / variance,
    )
    # A new group reports the effects that give its quantile, on average over its rows.
    means = padded(fitted.mean, levels) + shifts
    quantiles = after.curves(rows.X, term.Z, places, coefficients.covariance)[0][:, after.anchor]
    gaps = quantiles - rows.X @ coefficients.mean - np.sum(term.Z * means[places], axis=1)
    means[:, 0] += (levels >= len(fitted.mean)) * np.bincount(places, gaps) / np.bincount(places)

    def array(whole: Floats, values: Floats) -> Floats:
        return overlaid(whole, term.n_levels, levels, np.asarray(values))

    effects = replace(
        fitted,
        mean=array(fitted.mean, means),
        tilt=array(fitted.tilt, normal.tilt),
        covariance=array(fitted.covariance, median.covariance),
    )
    return replace(own, effects=(effects,)), replace(
        known,
        effects=array(known.effects, after.effects),
        leverage=array(known.leverage, after.leverage),
    )
