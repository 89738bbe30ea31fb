"""The residual variogram of a spatial model."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.spatial.distance import pdist, squareform

from skmixed.core.arguments import check_integer, generator
from skmixed.core.typing import Floats
from skmixed.methods.spatial.simulation import MOST_EXACT_POINTS
from skmixed.methods.spatial.sites import find_sites
from skmixed.plotting._canvas import GUIDE, Display, display_of, observed_part, panels, response_of
from skmixed.plotting._maps import field_of
from skmixed.results.unwrapping import transformed

_FEWEST_PAIRS = 10


def plot_variogram(
    model: Any, X: Any, y: Any = None, *, n_bins: int = 12, ax: Any = None
) -> Display:
    """The variogram of the sites' residuals, in the 95% band of data simulated from the model.

    Residuals are from the coefficients alone, on the link scale, and averaged at each site. Points
    above the band at short distances call for a nugget or a smaller `nu`, and points that keep
    rising for a longer range or a missing trend. The bins reach to the median distance between
    sites, and are narrower near zero. Of a large map, 1500 random sites are used.
    """
    check_integer("n_bins", n_bins, 1)
    X, y, _ = observed_part(model, X, y)
    (inner, field), rng = field_of(model), generator(0)
    rows, response = inner._read(transformed(model, X), None), response_of(model, X, y)[0]
    _, points, sites = find_sites(rows.coords, field.frame.metric)
    kept = np.flatnonzero(rng.permutation(len(points))[sites] < MOST_EXACT_POINTS)
    rows, predictive = rows.take(kept), inner._predictive(uncertain=False)
    residuals, _ = predictive.replicates(rows, response[kept], rng)
    _, first, sites, sizes = np.unique(sites[kept], True, True, True)
    means = coo_array((1 / sizes[sites], (sites, np.arange(len(sites))))) @ residuals
    data = _variograms(
        pdist(field.frame.points(rows.coords[first])) * field.frame.unit, means, n_bins
    )

    (panel,) = axes = panels(ax, 1)
    band = {"color": "0.87", "lw": 0, "label": "95% under the model"}
    panel.fill_between(data["distance"], data["lower"], data["upper"], **band)
    panel.plot(data["distance"], data["expected"], **GUIDE)
    panel.plot(data["distance"], data["observed"], "o", color="C0", markersize=4, label="Observed")
    unit = " (km)" if field.frame.metric == "lonlat" else ""
    panel.set(title="Residual variogram", xlabel=f"Distance{unit}", xlim=(0, None), ylim=(0, None))
    panel.set_ylabel("Semivariance (link scale)")
    panel.legend(frameon=False)
    return display_of(axes, data)


def _variograms(distances: Floats, residuals: Floats, n_bins: int) -> pd.DataFrame:
    """The first column of `residuals` is observed, and the others are simulated."""
    reach = np.median(distances) if len(distances) else 1.0
    bins, table = np.ceil(n_bins * np.sqrt(distances / reach)), []
    residuals = residuals - residuals.mean(axis=0)
    for index in np.unique(bins[bins <= n_bins]):
        if (n_pairs := int(np.sum(inside := bins == index))) >= _FEWEST_PAIRS:
            # Σ (rᵢ − rⱼ)² over the pairs is r'Lr, with L the Laplacian of their graph.
            links = squareform(inside).astype(float)
            pulled = links.sum(axis=1)[:, None] * residuals - links @ residuals
            observed, *simulated = np.sum(residuals * pulled, axis=0) / (2 * n_pairs)
            band = np.quantile(simulated, [0.5, 0.025, 0.975], method="weibull")
            table.append([distances[inside].mean(), n_pairs, observed, *band])
    if not table:
        raise ValueError(
            f"No bin has {_FEWEST_PAIRS} pairs of sites. Give more sites, or fewer bins."
        )
    return pd.DataFrame(
        table, columns=["distance", "n_pairs", "observed", "expected", "lower", "upper"]
    )
