"""The level of a model without its features, at which R² takes the variance of a count."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from skmixed.core.messages import holding
from skmixed.core.rows import Rows
from skmixed.design.basis import learn_basis
from skmixed.design.predictors import Predictors
from skmixed.design.records import Design
from skmixed.families.observation import ObservationModel
from skmixed.methods.maximum_likelihood.solving import Settings, solve
from skmixed.prediction.generalized import GeneralizedPredictive


def null_level(design: Design, model: GeneralizedPredictive, laplace: bool) -> Callable[[], float]:
    """What gives the log of a count at zero effects and the mean offset. It holds no features."""
    rows = design.rows
    offset = float(np.average(rows.offset, weights=rows.weights))
    mean = np.average(rows.X @ model.predictor.coefficients.mean, weights=rows.weights)
    if rows.coords.shape[1]:  # a second fit of a map costs too much: the field would take it over
        return partial(float, mean + offset)
    basis, ones = learn_basis((), len(rows), 0, intercept=True)
    schema = replace(design.schema, fixed=Predictors([], basis, intercept=True))
    own: Rows = replace(rows, X=ones, offset=np.array(rows.offset), weights=np.array(rows.weights))
    null = Design(schema, own, design.y.copy())  # copies, as the caller may reuse its arrays
    fresh = ObservationModel.named(model.family_name)  # a power at its bound is no place to start
    settings = Settings(fresh, False, "laplace" if laplace else "auto", None, int)

    def level() -> float:
        # Its warnings and refusals are not about the user's model, and must not stop a pickle.
        with holding(), suppress(ValueError):
            return float(solve(null, settings).maximum.theta[0]) + offset
        return float(mean + offset)

    return level
