"""A pilot chain that fits the ellipses, which the real chains then share and never change."""

import numpy as np

from skmixed.core.typing import Floats, Ints
from skmixed.methods.chains.runner import ChainSettings, run_chains
from skmixed.methods.smcmc.structured.chain import Ellipses, Model, StructuredChain
from skmixed.methods.smcmc.structured.layout import PARAMETERS, TERM, Layout
from skmixed.methods.smcmc.structured.moments import Sums

# Sweeps between refits, for up to three parameters in a nest; more need longer.
_WINDOWS = (20, 20, 40, 160)
# The autocorrelation of a sweep to aim for, and the most steps for each parameter to spend on it.
_WANTED_MEMORY, _MOST_STEPS = 0.25, 4
# Jumps are tried for this many sweeps. If enough are accepted, they make most of the steps. The
# slice steps that remain free a chain that is stuck in a tail.
_TRIAL_SWEEPS, _LEAST_ACCEPTED, _JUMP_SHARE = 80, 0.5, 0.9
_WANTED_REJECTION = 0.15  # the chance that all the jumps of a sweep fail
_START_VARIANCE = 0.25  # of each parameter in the first ellipse; they are all of order one
_DIAGONAL_DRAWS = 3  # the weight of its own diagonal, which keeps a covariance positive definite


def _members(layout: Layout) -> list[Ints]:
    starts = layout.terms[:, PARAMETERS]
    return [
        np.concatenate([np.arange(starts[t], starts[t + 1]) for t in terms.tolist()])
        for terms in np.split(layout.stages[:, TERM], layout.nests[1:-1])
    ]


def _ellipses(members: list[Ints], center: Floats, covariance: Floats, n_steps: Ints) -> Ellipses:
    sizes = np.array([len(own) for own in members], dtype=np.int64)
    places = np.zeros((len(sizes), sizes.max()), dtype=np.int64)
    roots = np.zeros((*places.shape, sizes.max()))
    for nest, own in enumerate(members):
        places[nest, : len(own)] = own
        roots[nest, : len(own), : len(own)] = np.linalg.cholesky(covariance[np.ix_(own, own)])
    return Ellipses(
        sizes, places, center[places], roots, n_steps.astype(np.int64), np.zeros(len(sizes))
    )


def _memory(draws: Floats) -> Floats:
    """Each column's lag-one autocorrelation, or that of its distance from the mean if larger."""
    deviations = draws - draws.mean(axis=0)
    both = np.array([deviations, np.abs(deviations) - np.abs(deviations).mean(axis=0)])
    lagged = np.sum(both[:, 1:] * both[:, :-1], axis=1)
    return np.asarray(np.max(lagged / (np.sum(both**2, axis=1) + 1e-300), axis=0))


def tune(
    model: Model, center: Floats, sums: Sums, settings: ChainSettings
) -> tuple[Ellipses, Floats]:
    """The ellipses, and posterior draws of the covariance parameters for chains to start from.

    The pilot begins at `center`.
    """
    members, size = _members(model.layout), model.layout.terms[-1, PARAMETERS]
    sizes = np.array([len(own) for own in members])
    n_steps = sizes + 1
    covariance: Floats = _START_VARIANCE * np.eye(size)
    rng = np.random.default_rng(settings.seed.spawn(1)[0])
    pilot = StructuredChain(
        model, _ellipses(members, center, covariance, n_steps), center[None], sums, rng
    )

    def run(length: int) -> Floats:
        # In this process, where the pilot keeps its state from one run to the next.
        once = ChainSettings(length, n_warmup=0, n_chains=1, thin=1, seed=settings.seed, n_jobs=1)
        return run_chains(lambda _: pilot, once)[0][0, :, -size:]

    for window in _WINDOWS:
        length = round(window * max(sizes.max() / 3, 1))
        draws = run(length)[length // 4 :]
        center, seen = draws.mean(axis=0), np.atleast_2d(np.cov(draws.T))
        ridge = _DIAGONAL_DRAWS * np.diag(seen) / len(draws) + 1e-6 * np.diag(covariance)
        covariance = seen + np.diag(ridge)
        pilot.ellipses = _ellipses(members, center, covariance, n_steps)
    memories = np.clip([_memory(draws[:, own]).max() for own in members], 0.05, 0.99)
    needed = np.ceil(n_steps * np.log(_WANTED_MEMORY) / np.log(memories))
    n_slices, ones = np.clip(needed, 2, _MOST_STEPS * sizes), np.ones(len(sizes))
    pilot.ellipses = pilot.ellipses._replace(n_steps=ones.astype(np.int64), jump_shares=ones)
    moved = np.abs(np.diff(run(_TRIAL_SWEEPS), axis=0)) > 1e-10
    accepted = np.clip([moved[:, own].mean() for own in members], 0.01, 0.99)
    n_jumps = np.ceil(np.log(_WANTED_REJECTION) / np.log1p(-accepted))
    jumps = accepted >= _LEAST_ACCEPTED
    n_steps = np.where(jumps, n_jumps, n_slices).astype(np.int64)
    return pilot.ellipses._replace(n_steps=n_steps, jump_shares=_JUMP_SHARE * jumps), draws
