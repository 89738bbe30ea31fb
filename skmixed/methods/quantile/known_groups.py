"""The centiles of known groups, given further rows."""

from dataclasses import astuple, replace
from functools import partial

import numpy as np

from skmixed.core.rows import Rows
from skmixed.core.sites import Sites
from skmixed.core.typing import Floats
from skmixed.methods.quantile.centiles import Centiles
from skmixed.methods.quantile.variational.regrouping import Regrouping, refine_laplace
from skmixed.prediction.conditioning.by_level import overlaid, padded
from skmixed.prediction.conditioning.sites import propagated
from skmixed.prediction.conditioning.update import Update, given_normal
from skmixed.prediction.latent import Coefficients, GroupedPredictor, GroupEffects


def updated_centiles(
    own: GroupedPredictor,
    new: Centiles,
    known: Centiles,
    regrouping: Regrouping | None,
    rows: Rows,
    y: Floats,
) -> tuple[GroupedPredictor, Centiles]:
    """The predictor and `known`, given these rows, whose y is free of the offset."""
    (fitted,), term, (theta, covariance) = own.effects, rows.term, astuple(own.coefficients)
    levels, places = np.unique(term.levels, return_inverse=True)
    # The same rows in a model that has just their groups.
    local = replace(rows, terms=(replace(term, levels=places, n_levels=len(levels)),))
    leverage, tilt = padded(known.leverage, levels, new.leverage[0]), padded(fitted.tilt, levels)
    before = replace(known, effects=padded(known.effects, levels), leverage=leverage)
    # The spread allows for the effects' errors as a normal model would, whatever y is. That model
    # is in units of the errors' standard deviation.
    errors = GroupEffects(np.zeros(leverage.shape[:2]), tilt, leverage, new.leverage[0])
    relative = GroupedPredictor(Coefficients(0 * theta, covariance), (errors,))
    (normal,) = given_normal(relative, local, 0 * y, 1.0).effects
    whole, effects, uncertainty = np.zeros(len(levels), bool), before.effects.copy(), 0 * leverage
    if regrouping is not None:
        whole, effects, uncertainty = regrouping.effects(rows, y)
    if not whole.all():
        unit = np.sqrt(np.trace(fitted.population) / np.trace(new.leverage[0]))
        moved = _moved_with_median(before, relative, unit, local, y)
        effects[~whole], uncertainty[~whole] = (part[~whole] for part in moved)
    after = replace(before, effects=effects, leverage=np.asarray(normal.covariance))
    # A new group reports the effects that give its quantile, on average over its rows.
    means = padded(fitted.mean, levels) + (effects - before.effects)[..., known.anchor]
    quantiles = after.curves(rows.X, term.Z, places, covariance)[0][:, known.anchor]
    gaps = quantiles - rows.X @ theta - np.sum(term.Z * means[places], axis=1)
    means[:, 0] += (levels >= len(fitted.mean)) * np.bincount(places, gaps) / np.bincount(places)

    def array(whole: Floats, values: Floats) -> Floats:
        return overlaid(whole, term.n_levels, levels, np.asarray(values))

    updated = replace(
        fitted,
        mean=array(fitted.mean, means),
        tilt=array(fitted.tilt, normal.tilt),
        covariance=array(fitted.covariance, uncertainty),
    )
    curves = array(known.effects, after.effects), array(known.leverage, after.leverage)
    return replace(own, effects=(updated,)), replace(known, effects=curves[0], leverage=curves[1])


def _moved_with_median(
    centiles: Centiles, relative: GroupedPredictor, unit: float, rows: Rows, y: Floats
) -> tuple[Floats, Floats]:
    """For groups whose rows were not kept. The errors of their effects are taken as normal, and
    the working likelihood of the median, at the scale that suits normal errors, updates them."""
    term, covariance = rows.term, relative.coefficients.covariance
    curves, spreads = centiles.curves(rows.X, term.Z, term.levels, covariance)
    residuals = (y - centiles.at_scores(curves, spreads, np.zeros((1, 1)))[:, 0]) / unit
    refine = partial(refine_laplace, 0.5, 1 / np.sqrt(2 * np.pi), residuals)
    (found,) = propagated(Update(relative, rows), Sites(np.ones(len(y)), residuals), refine).effects
    shifts = unit * np.asarray(found.mean)
    return centiles.effects + shifts[..., None], unit**2 * np.asarray(found.covariance)
