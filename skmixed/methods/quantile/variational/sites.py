"""Expectation propagation (Minka) for factors with a kink: the rows, and the effects' prior.

Each such factor of a variable f is replaced by a site, exp(−precision·f²/2 + linear·f). The
approximation without a site is its cavity. The site is chosen so that the cavity times the site has
the mean and variance of the cavity times the true factor, which is called the tilted distribution.
"""

import math
from typing import NamedTuple

import numpy as np

from skmixed.compiled import simd
from skmixed.compiled.decorators import inline_step, kernel, step
from skmixed.compiled.special import scaled_erfc
from skmixed.core.sites import Sites
from skmixed.core.typing import Floats

# Far from its kink a factor has no curvature. This share of the precision that it would have as a
# normal mixture keeps the steps bounded; the site's mean is matched all the same.
LEAST_CURVATURE = 0.003


@step
def _decay(x: float) -> float:
    """exp(−x), but constant past 64, since subnormal products would be slow."""
    return simd.exp(-min(x, 64.0))


@inline_step
def _tilt(
    mean: float, variance: float, up: float, down: float
) -> tuple[float, float, float, float]:
    """r ~ N(mean, variance), weighted by exp(−up·r) above zero and exp(down·r) below it.

    The whole weight is total·exp(exponent − mean²/(2·variance))/2. Returns the exponent, the
    total, the chance that r > 0, and the density at 0.
    """
    inverse = 1.0 / math.sqrt(2.0 * variance)
    z_up, z_down = (up * variance - mean) * inverse, (down * variance + mean) * inverse
    # Each side's total is erfcx(z). At most one z is negative, and erfcx(z) = 2·exp(z²) − erfcx(−z)
    # then overflows unless exp(z²) is taken out.
    exponent = min(min(z_up, z_down), 0.0) ** 2
    damp = _decay(exponent)
    above, below = damp * scaled_erfc(abs(z_up)), damp * scaled_erfc(abs(z_down))
    above += (z_up < 0.0) * (2.0 - 2.0 * above)
    below += (z_down < 0.0) * (2.0 - 2.0 * below)
    share = 1.0 / (above + below)
    return exponent, above + below, above * share, 2.0 / math.sqrt(math.pi) * damp * inverse * share


@kernel
def update_rows(
    y: Floats,
    means: Floats,
    variances: Floats,
    quantile: float,
    scale: float,
    damping: float,
    sites: Sites,
    out: Floats,
) -> None:
    """Move each row's site, given the mean and variance of its fitted value.

    The rows of `out` ← the cavity's mean, which is the fit without that row, and the row's
    expected pinball loss.
    """
    up, down = quantile / scale, (1.0 - quantile) / scale
    widest = (30.0 / min(up, down)) ** 2  # beyond it the cavity is flat, and rounding takes over
    (precisions, linears), left_out, losses = sites, out[0], out[1]
    for i in range(len(y)):
        precision, linear = precisions[i], linears[i]
        variance = max(variances[i], 1e-14 * scale * scale)
        variance = min(variance / max(1.0 - precision * variance, 1e-12), widest)
        cavity = means[i] + variance * (precision * means[i] - linear)
        error = y[i] - cavity
        _, _, above, density = _tilt(error, variance, up, down)
        score = up * above - down * (1.0 - above)
        squares = up * up * above + down * down * (1.0 - above)
        curvature = (up + down) * (density - above * (1.0 - above) * (up + down))
        fitted = cavity + variance * score
        wanted = max(
            curvature / max(1.0 - variance * curvature, 1e-4),
            LEAST_CURVATURE / (2.0 * scale * (abs(y[i] - fitted) + scale)),
        )
        precisions[i] = precision + damping * (wanted - precision)
        linears[i] = linear + damping * (wanted * fitted + score - linear)
        left_out[i] = cavity
        losses[i] = variance * density + scale * (error * score - variance * squares)


@kernel
def _add_rates(
    means: Floats, variances: Floats, rates: Floats, weights: Floats, top: Floats, out: Floats
) -> None:
    """Sums over the rates of the integral Z, of Z′, Z″ and rate·Z; each less a factor exp(top)."""
    totals, pulls, bends, mean_rates = out[0], out[1], out[2], out[3]
    for j in range(len(rates)):
        rate, prior = rates[j], weights[j]
        for g in range(len(means)):
            exponent, total, above, density = _tilt(means[g], variances[g], rate, rate)
            weight = prior * total * _decay(abs(top[g] - exponent))
            totals[g] += weight
            pulls[g] += weight * rate * (1.0 - 2.0 * above)
            bends[g] += weight * rate * (rate - 2.0 * density)
            mean_rates[g] += weight * rate


class Tilted(NamedTuple):
    log_integrals: Floats
    means: Floats
    variances: Floats
    rates: Floats  # their means


def tilt_effects(
    means: Floats, variances: Floats, ridge: float, rates: Floats, weights: Floats
) -> Tilted:
    """Normal cavities times the prior Σ weight·exp(−rate·|α| − ridge·α²), for rising rates."""
    shrink = 1 / (1 + 2 * ridge * variances)
    mean, variance, sums = shrink * means, shrink * variances, np.zeros((4, len(means)))
    pulled = np.minimum(np.abs(mean), rates[0] * variance)
    top = (np.abs(mean) - pulled) ** 2 / (2 * variance)  # the largest exponent, the first rate's
    _add_rates(mean, variance, rates, weights, top, sums)
    pull, bend, mean_rates = sums[1:] / sums[0]
    logs = np.log(sums[0] / 2 * np.sqrt(shrink)) - ridge * mean * means
    return Tilted(
        logs - pulled * (2 * np.abs(mean) - pulled) / (2 * variance),
        mean + variance * pull,
        variance * np.maximum(1 + variance * (bend - pull**2), 1e-6),
        mean_rates,
    )
