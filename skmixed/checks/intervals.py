"""Whether a model's intervals grossly miss its own training rows.

Each row is placed among draws from its predictive distribution, once as if its groups were new and
once as they are. Too many rows in one zone, overall or in a third of the predictions, are a miss.
The draws share effects as the rows do, so the scatter of their own shares is an error that is
clustered by every factor.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from skmixed.checks.overdispersion import zero_remedy
from skmixed.core.rows import Rows
from skmixed.core.typing import Flags, Floats
from skmixed.design.records import Design
from skmixed.prediction.generalized import GeneralizedPredictive
from skmixed.prediction.predictive import Predictive
from skmixed.results.records import Caution, Fit

_MOST_ROWS = 1000  # a share of a third of them has an error under 0.03
_N_DRAWS = 199  # which, with y, part a distribution into steps of 0.005
_LEAST_ROWS = 20  # for a share to be about normal
# In standard errors. Up to 32 shares are tested, and under 1 sound fit in 100 may be warned of.
_LEAST_SCORE = 3.75
# A row that pulls its own prediction further than this shows too little of its error.
_MOST_LEVERAGE = 0.6
# In predictive standard deviations. Thirds whose cuts are closer than this sort rows by chance.
_LEAST_SEPARATION = 0.1


class _Zone(NamedTuple):
    where: str
    nominal: float  # the share of rows that belongs there
    gross: float  # the least share that is warned of
    margin: float = 0.0  # added to `gross`, times the rows' mean leverage


# Normal errors give these gross shares if they are shifted by 0.6 of the model's standard
# deviation, spread 1.5 times as widely, or spread half as widely.
_BELOW = _Zone("below the 80% interval", 0.1, 0.25)
_ABOVE = _Zone("above the 80% interval", 0.1, 0.25)
_OUTSIDE = _Zone("outside the 80% interval", 0.2, 0.39)
# Peaked errors are fitted more closely than their leverage implies, hence the margin.
_MIDDLE = _Zone("inside the 50% interval", 0.5, 0.82, margin=0.25)
_EDGES = ndtri([0.1, 0.25, 0.75, 0.9])  # of the zones, as normal scores


class Sample(NamedTuple):
    """Some training rows. They are copies, as the caller may change the table after `fit`."""

    rows: Rows
    y: Floats
    accompanied: Flags  # whether other rows share one of its groups


class _Share(NamedTuple):
    """Of the rows of one part, those that lie in one zone."""

    part: str
    zone: _Zone
    value: float
    score: float  # its excess over the draws' shares, in standard errors
    leverage: float  # the rows' mean

    @property
    def is_gross(self) -> bool:
        least = self.zone.gross + self.zone.margin * self.leverage
        return self.value >= least and self.score > _LEAST_SCORE


def training_sample(design: Design) -> Sample:
    rows, chosen = design.rows, np.arange(len(design.y))
    if len(chosen) > _MOST_ROWS:  # a fixed scatter, as a stride could match a period of the rows
        chosen = np.random.default_rng(0).choice(len(chosen), _MOST_ROWS, replace=False)
    accompanied = [np.bincount(term.levels)[term.levels[chosen]] > 1 for term in rows.terms]
    if rows.series is not None:
        accompanied.append(np.bincount(rows.series.levels)[rows.series.levels[chosen]] > 1)
    return Sample(rows.take(chosen), design.y[chosen], np.any(accompanied, axis=0))


def check_intervals(fit: Fit, sample: Sample) -> tuple[Caution, ...]:
    """At most one caution, with the worst miss of new groups and that of known ones."""
    findings, fanned = [], False
    # With `time_col`, known groups are calibrated on true forecasts, which these rows are not.
    for known in (False, True) if fit.schema.roles.time is None else (False,):
        try:
            with np.errstate(all="ignore"):
                shares = _shares(fit.with_errors().predictive, sample, known)
                misses = [share for share in shares if share.is_gross]
        except (ValueError, ArithmeticError):  # as after separation, where the draws overflow
            continue
        if misses:
            # Intervals that rows escape do more harm than those that are too wide.
            worst = max(misses, key=lambda miss: (miss.zone != _MIDDLE, miss.score))
            fanned |= bool(worst.part) and worst.zone in (_OUTSIDE, _MIDDLE)
            fanned |= {_BELOW, _ABOVE} <= {miss.zone for miss in misses if miss.part}
            view = f"as {'known' if known else 'new'} groups, " if sample.rows.term.n_levels else ""
            findings.append(
                f"{view}{worst.value:.0%} of the training rows{worst.part} lie "
                f"{worst.zone.where}, where {worst.zone.nominal:.0%} should"
            )
    if not findings:
        return ()
    message = f"The intervals do not suit these data: {'; '.join(findings)}. "
    return (Caution(message + _remedy(fit, sample, fanned), of_intervals=True),)


def _shares(model: Predictive, sample: Sample, known: bool) -> Iterator[_Share]:
    # A row that is alone in its groups has only itself to be known by.
    chosen = np.flatnonzero(sample.accompanied if known else np.ones(len(sample.y)))
    if len(chosen) < _LEAST_ROWS:
        return
    rows, y, rng = sample.rows.take(chosen), sample.y[chosen], np.random.default_rng(0)
    rows = rows if known else rows.in_new_levels()
    draws = model.sample(rows, model.draw_parameters(_N_DRAWS, rng), rng)
    variances = draws.var(axis=1)
    fitted, leverages = _own_pull(model, rows, y, variances, known)
    usable = np.isfinite(variances + fitted) & (leverages >= 0) & (leverages < _MOST_LEVERAGE)
    if usable.sum() < _LEAST_ROWS:
        return
    leverages = leverages[usable]
    zones = _zones(y[usable], draws[usable], leverages)
    if known and isinstance(model, GeneralizedPredictive) and model.zeros is not None:
        del zones[_MIDDLE]  # extra zeros count as noise, which hides how closely the rest is fitted
    for part, own in _parts(fitted[usable], variances[usable]).items():
        if own.sum() < _LEAST_ROWS:
            continue
        weights = rows.weights[usable] * own
        for zone, inside in zones.items():
            shares = np.minimum(weights @ inside / weights.sum(), 1.0)
            angles = np.arcsin(np.sqrt(shares))  # whose variance does not depend on the share
            score = (angles[0] - angles[1:].mean()) / angles[1:].std()
            yield _Share(part, zone, shares[0], score, leverages[own].mean())


def _own_pull(
    model: Predictive, rows: Rows, y: Floats, variances: Floats, known: bool
) -> tuple[Floats, Floats]:
    """Each row's prediction, less its pull on its groups' effects; and its whole leverage, h.

    This is exact for a normal y: the estimate has variance hσ², and a draw (1 + h)σ². Thirds by
    the plain prediction would sort the rows by their own errors.
    """
    fitted, whole = model.predict(rows, with_std=known)
    _, of_coefficients = model.predict(rows, random_effects=False, with_std=True)
    assert of_coefficients is not None
    estimated = (of_coefficients if whole is None else whole) ** 2
    noise = variances - estimated
    of_effects = np.maximum(estimated - of_coefficients**2, 0.0)
    return fitted - of_effects / (noise - of_effects) * (y - fitted), estimated / noise


def _zones(y: Floats, draws: Floats, leverages: Floats) -> dict[_Zone, Flags]:
    """Which values lie in each zone: y in column 0, and then the draws.

    A count that equals an edge lies in no zone, so discreteness can only lower a share.
    """
    ordered = np.sort(draws, axis=1)

    def beyond(values: Floats, scores: Floats) -> Flags:
        ranks = np.rint(ndtr(scores) * (_N_DRAWS + 1)).astype(np.intp) - 1
        lowest, low, high, highest = np.take_along_axis(ordered, ranks, axis=1).T[..., None]
        return np.array([values < lowest, values > highest, (low < values) & (values < high)])

    # A training row's residual has variance (1 − h)σ², so its edges are nearer than a new row's.
    nearer = np.sqrt((1 - leverages) / (1 + leverages))[:, None] * _EDGES
    below, above, middle = np.dstack([beyond(y[:, None], nearer), beyond(draws, _EDGES[None])])
    return {_BELOW: below, _ABOVE: above, _OUTSIDE: below | above, _MIDDLE: middle}


def _parts(fitted: Floats, variances: Floats) -> dict[str, Flags]:
    """All the rows, and each third, by their words in the message."""
    parts = {"": np.ones(len(fitted), dtype=bool)}
    low, high = np.quantile(fitted, [1 / 3, 2 / 3])
    if high - low > _LEAST_SEPARATION * np.sqrt(np.median(variances)):
        middle = (low < fitted) & (fitted < high)
        thirds = {"lowest": fitted <= low, "middle": middle, "highest": fitted >= high}
        parts |= {f" in the {name} third of the predictions": own for name, own in thirds.items()}
    return parts


def _remedy(fit: Fit, sample: Sample, fanned: bool) -> str:
    """`fanned` says that the spread is wrong in a third of the predictions."""
    model, y, others = fit.predictive, sample.y, []
    family = model.family if isinstance(model, GeneralizedPredictive) else None
    zeros = zero_remedy(model, sample.rows, y) if isinstance(model, GeneralizedPredictive) else ""
    if family is not None and family.overdispersion_remedy:
        remedy = family.overdispersion_remedy
        return f"{zeros}Look for a missing feature or random slope. Or else: {remedy}"
    if fanned and not hasattr(model, "quantile") and (family is None or family.precision_name):
        others.append("let the spread vary with dispersion_formula in MixedGLM")
    on_its_own_scale = fit.schema.target.expression is None and (family is None or family.linear)
    if on_its_own_scale and y.min() >= 0:
        others.append("model log(y)" if y.min() > 0 else "model sqrt(y)")
    if not hasattr(fit.predictive, "quantile"):
        others.append("use BayesENQuantile, which learns the spread and shape of y")
    return zeros + ", or ".join(["Add a curve or a random slope", *others]) + "."
