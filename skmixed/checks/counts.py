"""The response and the exposure of a GLMM, before it is fitted."""

import numpy as np

from skmixed.checks.exposure import is_raw_exposure
from skmixed.checks.sides import check_zeros
from skmixed.core.messages import listed, warn
from skmixed.core.typing import Floats, Ints
from skmixed.design.counts import check_offset
from skmixed.design.records import Design, Schema
from skmixed.design.response import check_variation_within
from skmixed.families.observation import ObservationModel
from skmixed.latent.cells import Cells, make_cells
from skmixed.latent.observations import Observations
from skmixed.latent.pooled import PooledFit, fit_pooled

# A feature is named if its part in the separating direction is this share of the largest.
_LEAST_PART = 0.2


def checked_observations(design: Design, model: ObservationModel) -> Observations:
    rows, y = design.rows, design.y
    given = Observations.of(model, rows, y)
    model, family = given.model, given.model.family
    model.check(y, rows.trials, design.schema.roles.trials)
    check_zeros(given)
    own = np.flatnonzero(y) if model.is_hurdle else slice(None)
    family.check_training(y[own], rows.trials[own])
    check_offset(model, rows.offset, design.schema.offset_name)
    if family.ordered and not design.schema.fixed.intercept:
        raise ValueError(
            "The thresholds of family='ordinal' take the place of the intercept, so it cannot be "
            "removed. Leave fit_intercept=True, and take 0 + or - 1 out of the formula."
        )
    if family.linear and model.link.multiplicative and np.average(y, weights=rows.weights) <= 0:
        raise ValueError("link='log' needs a y whose mean is above zero. Leave link=None.")
    if not (family.discrete or model.linear):  # the Gaussian's is checked as it is scaled
        check_variation_within(design, y)
    return given


def checked_cells(design: Design, given: Observations, groups: Ints) -> tuple[Cells, PooledFit]:
    """The rows as the likelihood takes them, and the fit without effects."""
    rows, family = design.rows, given.model.family
    if (family.has_trials or family.ordered) and (rows.trials * rows.weights).max() <= 1:
        for factor, term in zip(design.schema.factors, rows.terms, strict=True):
            if term.n_levels == len(rows):
                kind = "class as its" if family.ordered else "0/1"
                warn(
                    f"Every group of {factor.name!r} has a single {kind} response, so its "
                    "variance is not identified and not estimable. Check that the right "
                    "column holds the groups."
                )
    if is_raw_exposure(given, rows, groups):
        warn(
            f"The offset {design.schema.offset_name!r} looks like a raw exposure: y follows "
            "its logarithm far better. An offset is added on the link scale, so pass the "
            "logarithm of the exposure. If it is one already, y is not in proportion to the "
            "exposure: make it a feature instead.",
            of_criteria=True,
        )
    cells = make_cells(given, rows.X, rows.term.Z, rows.offset, groups)
    pooled = fit_pooled(cells)
    if pooled.runaway is not None:
        _warn_of_separation(design.schema, pooled.runaway)
    return cells, pooled


def _warn_of_separation(schema: Schema, runaway: Floats) -> None:
    to_user = schema.basis.to_user[1:, : len(runaway)]
    sizes = np.abs(to_user @ runaway) / (np.linalg.norm(to_user, axis=1) + 1e-300)
    culprits = np.array(schema.coef_names)[sizes > _LEAST_PART * sizes.max(initial=0)].tolist()
    warn(
        f"Separation: {listed(culprits)} predict(s) y perfectly for some rows, so the "
        "coefficient is not estimable, and its value and error mean little. Drop the "
        "feature, or merge its levels."
    )
