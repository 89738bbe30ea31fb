"""Simulators of the source papers' designs.

Each returns `(X, y)`: a DataFrame that holds the role columns and the features, and a Series.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skmixed.core.arguments import check_integer, check_option, check_positive, generator
from skmixed.core.typing import Floats, Seed
from skmixed.families import FAMILIES
from skmixed.methods.spatial.covariance import Covariance
from skmixed.methods.spatial.simulation import simulate_field

__all__ = [
    "make_poisson_glmm",
    "make_quantile_panel",
    "make_random_intercept",
    "make_skew_laplace",
    "make_spatial",
]

_Data = tuple[pd.DataFrame, pd.Series]


def _features(values: Floats) -> dict[str, Floats]:
    return {f"x{number}": column for number, column in enumerate(values.T, start=1)}


def _groups(n_groups: int, group_size: int) -> np.ndarray:
    check_integer("n_groups", n_groups, 1)
    check_integer("group_size", group_size, 1)
    return np.repeat(np.arange(n_groups), group_size)


def _panel(groups: np.ndarray, features: Floats, y: Floats) -> _Data:
    return pd.DataFrame({"group": groups, **_features(features)}), pd.Series(y, name="y")


def _normal(name: str, variance: float, size: int, rng: np.random.Generator) -> Floats:
    check_positive(name, variance, or_zero=True)
    return np.sqrt(variance) * rng.standard_normal(size)


def make_random_intercept(
    n_groups: int = 12,
    group_size: int = 36,
    *,
    intercept: float = 6.0,
    coef: Sequence[float] = (0.5,),
    group_variance: float = 0.5,
    residual_variance: float = 0.5,
    random_state: Seed = None,
) -> _Data:
    """Normal effects and errors, by default of the size of Farokhi and Golalizadeh's example.

    X has the column `group`, and a standard normal feature `x1`, `x2`, … for each of `coef`.
    """
    rng, groups = generator(random_state), _groups(n_groups, group_size)
    features = rng.standard_normal((len(groups), len(coef)))
    effects = _normal("group_variance", group_variance, n_groups, rng)
    errors = _normal("residual_variance", residual_variance, len(groups), rng)
    return _panel(
        groups, features, intercept + features @ np.array(coef) + effects[groups] + errors
    )


def make_skew_laplace(
    n_groups: int = 235,
    group_size: int = 5,
    *,
    coef: Sequence[float] = (0.7,),
    error_sigma2: float = 0.07,
    error_gamma: float = -0.085,
    effect_sigma2: float = 0.02,
    effect_gamma: float = -0.1,
    random_state: Seed = None,
) -> _Data:
    """Skew-Laplace effects and errors, by default near Mohammadi and Kazemi's tax estimates.

    X is as in `make_random_intercept`. There is no intercept, so the mean's constant is
    2·`error_gamma` + 2·`effect_gamma`.
    """
    rng, groups = generator(random_state), _groups(n_groups, group_size)

    def draw(name: str, sigma2: float, gamma: float, size: int) -> Floats:
        mixing = rng.exponential(2.0, size)
        return gamma * mixing + np.sqrt(mixing) * _normal(name, sigma2, size, rng)

    features = rng.standard_normal((len(groups), len(coef)))
    effects = draw("effect_sigma2", effect_sigma2, effect_gamma, n_groups)
    errors = draw("error_sigma2", error_sigma2, error_gamma, len(groups))
    return _panel(groups, features, features @ np.array(coef) + effects[groups] + errors)


def make_quantile_panel(
    n_groups: int = 100,
    group_size: int = 5,
    *,
    coef: Sequence[float] = (3.0, 1.5, 0.0, 0.0, 2.0, 0.0, 0.0, 0.0),
    errors: str = "normal",
    group_variance: float = 4.0,
    random_state: Seed = None,
) -> _Data:
    """The design of Aghamohammadi and Mohammadi. X is as in `make_random_intercept`.

    `errors` is a standard `"normal"`, `"t3"` or `"laplace"`; or `"heteroscedastic"`, a normal
    whose standard deviation is `abs(1 + x1/4)`, so that `x1`'s slope changes with the quantile.
    """
    check_option("errors", errors, ("normal", "t3", "laplace", "heteroscedastic"))
    check_integer("the length of coef", len(coef), 1)
    rng, groups = generator(random_state), _groups(n_groups, group_size)
    features = rng.standard_normal((len(groups), len(coef)))
    effects = _normal("group_variance", group_variance, n_groups, rng)
    if errors == "t3":
        noise = rng.standard_t(3, len(groups))
    elif errors == "laplace":
        noise = rng.laplace(size=len(groups))
    else:
        noise = rng.normal(
            0, 1 if errors == "normal" else np.abs(1 + features[:, 0] / 4), len(groups)
        )
    return _panel(groups, features, features @ np.array(coef) + effects[groups] + noise)


def make_poisson_glmm(
    n_groups: int = 100,
    group_size: int = 1,
    *,
    intercept: float = 1.0,
    coef: Sequence[float] = (-0.5, 1.5, 0.7, 0.0),
    group_variance: float = 0.25,
    random_state: Seed = None,
) -> _Data:
    """The design of Eshaghi, Baghishani and Eghbal: counts, by default with one effect a row.

    X has the column `group`, and features `x1`, `x2`, … that are in turn uniform, standard
    normal and Bernoulli. By default the fourth is useless, as in their overfitted model.
    """
    rng, groups = generator(random_state), _groups(n_groups, group_size)
    features = np.empty((len(groups), len(coef)))
    for j in range(len(coef)):
        values = rng.standard_normal(len(groups)) if j % 3 == 1 else rng.random(len(groups))
        features[:, j] = values < 0.5 if j % 3 == 2 else values
    effects = _normal("group_variance", group_variance, n_groups, rng)
    rates = np.exp(intercept + features @ np.array(coef) + effects[groups])
    return _panel(groups, features, rng.poisson(rates))


def make_spatial(
    n_sites: int = 400,
    *,
    layout: str = "grid",
    family: str = "binomial",
    trials: int = 5,
    intercept: float = 0.0,
    coef: Sequence[float] = (),
    spatial_variance: float = 0.5,
    length_scale: float = 1.0,
    nugget: float = 0.0,
    nu: float = 1.5,
    random_state: Seed = None,
) -> _Data:
    """The design of Hosseini and Karimi, at one site to a unit of area.

    `layout` is `"grid"` or `"random"`, in a square. X has the columns `east` and `north`,
    `trials` for the binomial `family`, and a standard normal feature for each of `coef`. Up to
    1500 sites the field is exactly Gaussian; beyond that it is a sum of 1000 random waves.
    """
    check_integer("n_sites", n_sites, 1)
    check_integer("trials", trials, 1)
    check_option("layout", layout, ("grid", "random"))
    check_option("family", family, ("binomial", "poisson"))
    check_positive("spatial_variance", spatial_variance, or_zero=True)
    check_positive("nugget", nugget, or_zero=True)
    check_positive("length_scale", length_scale)
    if nu != np.inf:
        check_positive("nu", nu)
    rng, side = generator(random_state), np.sqrt(n_sites)
    points = np.column_stack(np.divmod(np.arange(n_sites), np.ceil(side)))
    if layout == "random":
        points = rng.uniform(0, side, (n_sites, 2))
    covariance = Covariance(float(spatial_variance), float(length_scale), float(nugget), float(nu))
    features = rng.standard_normal((n_sites, len(coef)))
    eta = intercept + features @ np.array(coef) + simulate_field(points, covariance, 1, rng)[:, 0]
    counts = np.full(n_sites, trials if family == "binomial" else 1)
    roles = {"east": points[:, 0], "north": points[:, 1]}
    if family == "binomial":
        roles["trials"] = counts
    y = FAMILIES[family].draw(eta, counts, rng).astype(int)
    return pd.DataFrame(roles | _features(features)), pd.Series(y, name="y")
