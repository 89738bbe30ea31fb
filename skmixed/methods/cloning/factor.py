"""From a covariance of the effects back to the entries of its factor L."""

import numpy as np

from skmixed.core.typing import Floats
from skmixed.latent.integrators.quadrature.grouped import Model, effect_factor

_LARGEST_RATIO = 1.5  # of an entry to the pivot of its column


def _cholesky(covariance: Floats, order: list[int] | None) -> tuple[Floats, list[int]]:
    """Triangular in the order of the pivots, which by default takes the largest one left."""
    rest, root, taken = covariance.copy(), np.zeros_like(covariance), list[int]()
    while len(taken) < len(rest):
        left = [a for a in order or range(len(rest)) if a not in taken]
        taken.append(a := left[0 if order else int(np.argmax(np.diag(rest)[left]))])
        if rest[a, a] > 1e-14 * covariance[a, a]:
            root[left, a] = rest[left, a] / np.sqrt(rest[a, a])
            rest -= np.outer(root[:, a], root[:, a])
    return root, taken


def _with_factor(model: Model, psi: Floats, factor: Floats) -> Floats:
    k, entries = len(model.cells.columns), factor[tuple(model.entries)]
    return np.r_[psi[:k], entries, psi[k + len(entries) :]]


def mean_point(model: Model, draws: Floats) -> Floats:
    """The mean of draws of ψ, with L taken from the mean of L L', in which signs do not count."""
    draws = draws.reshape(-1, draws.shape[-1])
    center, factors = draws.mean(axis=0), effect_factor(model, draws)
    if model.cells.observations.has_signed_scale:
        center[-1] = np.sqrt(np.mean(draws[:, -1] ** 2))
    order = np.argsort(-np.bincount(model.entries[1]), kind="stable").tolist()
    factor, _ = _cholesky(np.einsum("sab,scb->ac", factors, factors) / len(draws), order)
    return _with_factor(model, center, factor)


def pivoted(model: Model, psi: Floats) -> tuple[Model, Floats] | None:
    """The same point with the effects in a better order, if a small pivot has larger entries
    below it. Rotating those then hardly changes L L', so the posterior of L is far from normal."""
    factor = effect_factor(model, psi)
    if (np.abs(factor) <= _LARGEST_RATIO * np.abs(np.diag(factor))).all():
        return None
    factor, order = _cholesky(factor @ factor.T, None)
    ranks, (rows, columns) = np.argsort(order), model.entries
    entries = np.where(ranks[rows] >= ranks[columns], model.entries, model.entries[::-1])
    model = model._replace(entries=np.ascontiguousarray(entries), modes=0 * model.modes)
    return model, _with_factor(model, psi, factor)
