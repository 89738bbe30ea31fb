"""Whether the data fan out in a way that a model of constant error variance cannot follow.

Its coefficients survive that, so `fit` stays silent. Its prediction intervals do not.
"""

import numpy as np
from scipy.special import stdtrit

from skmixed.design.records import Design
from skmixed.prediction.latent import GroupedPredictor
from skmixed.results.records import Fit

_MOST_ROWS, _LEAST_ROWS, _LEAST_GROUPS = 3000, 60, 10
# A ratio of spreads at which 90% intervals cover under 80% at one end, and all at the other.
_GROSS_RATIO, _LEVEL = 3.0, 0.001


def missed_fan(design: Design, fit: Fit) -> str:
    """What to tell whoever asks for intervals or draws; empty if nothing is wrong.

    Residuals from the coefficients are divided by a new row's standard deviation. Their mean size
    is then compared between the outer thirds of the fitted values, with errors clustered by group.
    """
    predictor, n = fit.predictive.predictor, len(design.y)
    variance = fit.attributes.get("residual_variance_")
    if not variance or not isinstance(predictor, GroupedPredictor) or n < _LEAST_ROWS:
        return ""
    chosen = np.linspace(0, n - 1, min(n, _MOST_ROWS)).astype(np.intp)
    rows = design.rows.take(chosen).in_new_levels()
    latent = predictor.latent(rows, with_variance=False)
    fitted = latent.mean + rows.offset
    sizes = np.abs(design.y[chosen] - fitted) / np.sqrt(latent.integrated + variance)
    ends = np.partition(fitted, [third := len(fitted) // 3, -third - 1])[[third, -third - 1]]
    low, high = rows.weights * (fitted <= ends[0]), rows.weights * (fitted >= ends[1])
    totals = np.array([low @ sizes, high @ sizes])
    if not totals.all():
        return ""
    log_ratio = np.log(totals[1] / totals[0] * low.sum() / high.sum())
    if abs(log_ratio) < np.log(_GROSS_RATIO):
        return ""
    widest = int(np.argmax([np.trace(effects.population) for effects in predictor.effects]))
    influence = high * (sizes / totals[1] - 1 / high.sum()) - low * (
        sizes / totals[0] - 1 / low.sum()
    )
    levels = rows.terms[widest].levels
    n_groups = min(len(np.unique(levels[end > 0])) for end in (low, high))
    error = np.linalg.norm(np.bincount(levels, influence))
    if n_groups < _LEAST_GROUPS or abs(log_ratio) < stdtrit(n_groups - 1, 1 - _LEVEL / 2) * error:
        return ""
    wide, narrow = ("highest", "lowest") if log_ratio > 0 else ("lowest", "highest")
    return (
        f"The data spread {np.exp(abs(log_ratio)):.1f} times as widely, against this model, in the "
        f"{wide} third of the fitted values as in the {narrow}. Its intervals and draws are too "
        "narrow at one end and too wide at the other. Add a random slope, model the logarithm of "
        "y, or use BayesENQuantile."
    )
