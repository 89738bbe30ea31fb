"""The warning for a range that the sites do not resolve."""

import numpy as np
import pytest
from chance import binomial_band
from support import private_data, quietly

from skmixed import SpatialGLMM_APEM
from skmixed.checks.maps.field_range import warn_of_unresolved_range
from skmixed.datasets import make_spatial


def fitted(X, y, **options):
    """The model, and whether it warned of its range."""
    with quietly():
        model = SpatialGLMM_APEM(coord_cols=[0, 1], **options).fit(X, y)
    return model, any("below the spacing" in one.message for one in model._fit_.cautions)


@pytest.mark.parametrize("algorithm", ["auto", "apem", "laplace"])
@pytest.mark.parametrize("unit", [1, 1000])
def test_a_few_close_sites_do_not_hide_a_short_range(algorithm, unit):
    """Neighbours on the grid are unlike. Only the sites of one row have a similar twin."""
    coords = np.indices((8, 8)).reshape(2, -1).T
    links = 4 + (-1.0) ** coords.sum(axis=1)
    X, links = np.vstack([coords, coords[:8] + 0.05]), np.r_[links, 0.3 + links[:8]]
    model, warned = fitted(unit * X, np.round(np.exp(links)), algorithm=algorithm)
    assert 0.05 * unit < model.length_scale_ < 0.5 * unit
    assert warned
    assert f"a typical site is {unit:.3g} from the next" in " ".join(model.report().split())


def test_two_visits_to_a_station_do_not_set_the_spacing():
    distances = np.tile([0.001, 1, 1, 1.001], (20, 1))
    with pytest.warns(UserWarning, match="below the spacing"):
        warn_of_unresolved_range(0.49, False, distances)
    for resolved in (0.51, 1000):
        warn_of_unresolved_range(resolved, False, distances)


@pytest.mark.parametrize("layout", ["grid", "random"])
def test_a_resolved_range_is_seldom_warned_of(layout):
    truth = {"layout": layout, "family": "poisson", "intercept": 1, "length_scale": 2}
    warned = [fitted(*make_spatial(100, random_state=seed, **truth))[1] for seed in range(25)]
    assert np.mean(warned) <= binomial_band(25, 0.01)[1]


def test_real_maps():
    flies = private_data("hessianfly")
    binomial = {"family": "binomial", "trials_col": 2}
    assert fitted(flies[["east", "north", "n"]], flies["y"], **binomial)[1]
    villages = private_data("liberia")
    assert not fitted(villages[["east", "north", "trials"]], villages["y"], **binomial)[1]
