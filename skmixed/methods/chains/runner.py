"""The one loop that runs chains: seeds, workers, warm-up, thinning, progress and Ctrl-C."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np

from skmixed.core.parallel import parallel_map, progress_bar
from skmixed.core.typing import Floats
from skmixed.methods.chains.thinning import too_correlated

# Compiled code cannot be interrupted, so it runs in blocks of about this long.
_BLOCK_SECONDS = 0.05


class Chain(Protocol):
    """A sampler's state. Its draws must not depend on how the sweeps are cut into blocks."""

    @property
    def width(self) -> int:
        """How many numbers a draw has."""

    def advance(self, draws: Floats, warmup: bool) -> None:
        """Make one sweep for each row of `draws`, and write it there."""


ChainType = TypeVar("ChainType", bound=Chain)


@dataclass(frozen=True)
class ChainSettings:
    n_draws: int
    n_warmup: int
    n_chains: int
    thin: int
    seed: np.random.SeedSequence
    n_jobs: int | None = None
    verbose: bool = False
    most_thin: int = 0  # up to this, each chain doubles `thin` while its draws are too correlated
    # Whether each chain must then reach the wanted ESS alone, and not all of them together.
    ess_of_each: bool = False


class _Monitor:
    """Carries progress out of worker threads, and the order to stop into them."""

    def __init__(self, bar: Any = None) -> None:
        self.bar, self.counted, self.stopped, self._lock = bar, 0, False, threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        # Another process can share neither; joblib itself ends such workers on Ctrl-C.
        return _Monitor, ()

    def count(self, sweeps: int) -> None:
        if self.bar is not None:
            with self._lock:
                self.counted += sweeps
                self.bar.update(sweeps)

    def expect(self, sweeps: int) -> None:
        if hasattr(self.bar, "total"):
            with self._lock:
                self.bar.total += sweeps
                self.counted -= sweeps


def _nothing(chain: Chain) -> None:
    pass


def _advance(chain: Chain, n_sweeps: int, thin: int, monitor: _Monitor) -> Floats:
    """One draw in every `thin` sweeps. A `thin` of 0 is warm-up, which keeps none."""
    kept, block, done = [np.empty((0, chain.width))], 1, 0
    while done < n_sweeps and not monitor.stopped:
        draws = np.empty((min(block, n_sweeps - done), chain.width))
        began = time.perf_counter()
        chain.advance(draws, not thin)
        per_sweep = (time.perf_counter() - began + 1e-9) / len(draws)
        block = max(1, min(100 * block, int(_BLOCK_SECONDS / per_sweep)))
        if thin:
            kept.append(draws[-(done + 1) % thin :: thin].copy())
        done += len(draws)
        monitor.count(len(draws))
    return np.concatenate(kept)


def _run_chain(
    start: Callable[[np.random.Generator], ChainType],
    settings: ChainSettings,
    keep: Callable[[ChainType], Any],
    monitor: _Monitor,
    seed: np.random.SeedSequence,
) -> tuple[Floats, Any]:
    chain, thin = start(np.random.Generator(np.random.SFC64(seed))), settings.thin
    _advance(chain, settings.n_warmup, 0, monitor)
    draws = _advance(chain, settings.n_draws * thin, thin, monitor)
    n_pooled = 1 if settings.ess_of_each else settings.n_chains
    while 2 * thin <= settings.most_thin and too_correlated(draws, n_pooled):
        monitor.expect(settings.n_draws * thin)
        more = _advance(chain, settings.n_draws * thin, thin, monitor)
        draws, thin = np.concatenate([draws, more])[1::2], 2 * thin
    return draws, keep(chain)


def run_chains(
    start: Callable[[np.random.Generator], ChainType],
    settings: ChainSettings,
    keep: Callable[[ChainType], Any] = _nothing,
) -> tuple[Floats, list[Any]]:
    """Draws shaped (chain, draw, width), and what `keep` takes from each ended chain.

    `start` makes a chain from its own generator, and must pickle. Each call spawns fresh seeds.
    """
    total = settings.n_chains * (settings.n_warmup + settings.n_draws * settings.thin)
    with progress_bar(settings.verbose, "Sampling", total) as bar:
        monitor = _Monitor(bar)
        run = partial(_run_chain, start, settings, keep, monitor)
        try:
            results = parallel_map(run, settings.seed.spawn(settings.n_chains), settings.n_jobs)
        finally:
            monitor.stopped = True
        monitor.count(total - monitor.counted)
    return np.stack([draws for draws, _ in results]), [kept for _, kept in results]
