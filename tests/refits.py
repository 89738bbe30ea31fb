"""Two fits that should be the same model, but for the paths of their chains."""

import numpy as np
from chance import assert_within_error
from support import assert_same_predictions


def assert_same_fit(case, predicted, tolerance=1e-3):
    """`predicted` is for the case's own rows. Without chains, they agree to `tolerance`.

    A posterior mean has the Monte Carlo error sd / √ess, and each of the two fits has its own.
    The slowest parameter's effective size stands for that of a prediction.
    """
    model, X = case.fitted(), case.data()[0]
    if "n_draws" not in case.options:
        return assert_same_predictions(predicted, model.predict(X), tolerance=tolerance)
    expected, spread = model.predict(X, return_std=True)
    error = spread * np.sqrt(2 / model.summary()["ess_bulk"].min())
    return assert_within_error(predicted, expected, error)
