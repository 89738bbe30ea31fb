"""The transform, the process and the variances of the Gaussian model behind a forecast."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from skmixed.core.typing import Floats
from skmixed.latent.components import PROCESSES
from skmixed.latent.components.process import Path
from skmixed.latent.integrators.exact.maximum import fit_exact
from skmixed.latent.maximum import Maximum
from skmixed.latent.model import LatentModel
from skmixed.methods.quantile.data import QuantileData
from skmixed.methods.quantile.forecast.backtest import Backtest, Variances
from skmixed.methods.quantile.forecast.power import BoxCox, candidates

_TOLERANCE = 0.02  # of the log-likelihood, which leaves a variance within 0.2 standard errors
# Matérn's paths are smooth, so for rough ones, such as a random walk, it takes part of each step
# for error, and its bands are too narrow further ahead. It must beat AR(1) by this log-likelihood.
_SMOOTHNESS_COST = 2.0
_FAINT = 0.25  # of the error's variance: the kind of a process with less makes no difference
_LEAST_SCALE = 1e-10  # of y's spread: smaller residuals are rounding


class Choice(NamedTuple):
    transform: BoxCox
    path: Path
    maximum: Maximum  # for the transformed y


class _Standard(NamedTuple):
    """y = X @ pooled + scale·values."""

    values: Floats
    pooled: Floats
    scale: float


def choose_model(model: LatentModel, data: QuantileData) -> Choice:
    """The power and the variances are each at their best given the other."""
    path, has_constant = cast(Path, model.path), bool(data.frame.constant.any())
    transforms = candidates(data.tamed, has_constant)
    responses = {each: _standardized(model.X, each(data.tamed)) for each in transforms}

    def fit(transform: BoxCox, path: Path, near: Maximum | None) -> Maximum:
        observations = replace(model.observations, y=responses[transform].values)
        own = replace(model, observations=observations, path=path)
        return fit_exact(own, reml=True, near=near, tolerance=_TOLERANCE)

    even = Variances(np.eye(data.rows.term.Z.shape[1]), 1.0, path.starting_length(), 1.0)
    transform, fits, last = _likeliest(responses, data, path, even), dict[BoxCox, Maximum](), None
    while transform not in fits:
        last = fits[transform] = fit(transform, path, last)
        transform = _likeliest(responses, data, path, Variances.at(last))

    maximum = fits[transform]
    if Variances.at(maximum).process > _FAINT * maximum.dispersion:
        rough = fit(transform, rough_path := path._replace(process=PROCESSES["ar1"]), None)
        if rough.log_likelihood > maximum.log_likelihood - _SMOOTHNESS_COST:
            path, maximum = rough_path, rough
    _, pooled, scale = responses[transform]
    return Choice(transform, path, maximum.in_units(pooled, scale))


def _standardized(X: Floats, y: Floats) -> _Standard:
    """X is orthonormal."""
    pooled = y @ X / len(y)
    residuals = y - X @ pooled
    scale = max(float(np.sqrt(np.mean(residuals**2))), _LEAST_SCALE * float(y.std()))
    return _Standard(residuals / scale, pooled, scale)


def _likeliest(
    responses: dict[BoxCox, _Standard], data: QuantileData, path: Path, variances: Variances
) -> BoxCox:
    """With variances in these ratios, and any smooths unpenalised."""
    transforms, rows = list(responses), data.rows
    if len(transforms) == 1:
        return transforms[0]
    values, _, scales = zip(*responses.values(), strict=True)
    white = Backtest(path, rows.term.Z, variances, np.vstack([values, rows.X.T])).whitened().T
    Y, X = np.split(white, [len(transforms)], axis=1)
    sizes = (np.linalg.norm(Y - X @ np.linalg.lstsq(X, Y)[0], axis=0) + _LEAST_SCALE) * scales
    jacobians = np.array([each.log_jacobian(data.tamed) for each in transforms])
    return transforms[int(np.argmax(jacobians - len(rows) * np.log(sizes)))]
